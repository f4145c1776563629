// Finds what builds without complaint but would fail on a machine that has no copy of the project.
import { dirname, relative, resolve } from 'node:path';
import { describe } from './build-error.js';
import type { Bundle } from './bundle.js';
import { statOf } from './locate.js';
import type { Target } from './target.js';

const URL_BESIDE = /new URL\(\s*['"`]([^'"`$]+)['"`]\s*,\s*import\.meta\.url/g;
const PATH_BESIDE = /(?:__dirname|import\.meta\.dirname)((?:\s*[,+]\s*['"][^'"]+['"])+)/g;

export function shippingWarnings(
  target: Target,
  built: Bundle,
  isShipped: (path: string) => boolean,
): string[] {
  const warnings = built.warnings
    .filter(({ id }) => id === 'empty-glob')
    .map((warning) => describe(target, warning));
  for (const [path, source] of [...built.sources].sort(([a], [b]) => a.localeCompare(b))) {
    for (const file of pathsBeside(path, source)) {
      if (!statOf(file)?.isFile() || isShipped(file) || built.sources.has(file)) continue;
      const entry = relative(dirname(target.file), file);
      warnings.push(
        `${path} refers to ${file}, which is not shipped to agents. Add '${entry}' to the pool's \`files\` option.`,
      );
    }
  }
  return warnings;
}

/** The paths that a source spells out relative to itself, outside its comments. */
function pathsBeside(path: string, source: string): string[] {
  const code = source.replace(/^[ \t]*(?:\/\/|\/?\*).*/gm, '');
  const urls = [...code.matchAll(URL_BESIDE)].map((match) => match[1] ?? '');
  const joined = [...code.matchAll(PATH_BESIDE)].map(
    (match) => `.${match[1]?.replace(/\s*[,+]\s*['"]([^'"]+)['"]/g, '/$1')}`,
  );
  return [...new Set([...urls, ...joined].map((step) => resolve(dirname(path), step)))];
}
