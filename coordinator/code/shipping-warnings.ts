// Finds what builds without complaint but would fail on a machine that has no copy of the project.
import { dirname, relative, resolve } from 'node:path';
import { describe } from './build-error.js';
import type { Bundle } from './bundle.js';
import { placeUses } from './keep-place.js';
import { statOf } from './locate.js';
import { installedPackage } from './package-facts.js';
import { shippedPath, type Target } from './target.js';

const URL_BESIDE = /new URL\(\s*['"`]([^'"`$]+)['"`]\s*,\s*import\.meta\.url/g;
const PATH_BESIDE = /(?:__dirname|import\.meta\.dirname)((?:\s*[,+]\s*['"][^'"]+['"])+)/g;

/** `shipped` holds the absolute paths that `files` covers. */
export function shippingWarnings(target: Target, built: Bundle, shipped: ReadonlySet<string>): string[] {
  const warnings = built.warnings
    .filter(({ id }) => id === 'empty-glob')
    .map((warning) => describe(target, warning));
  const uses = placeUses(built.code);
  const project = installedPackage(target.file)?.folder;
  const packages = new Set<string>();
  for (const [path, source] of [...built.sources].sort(([a], [b]) => a.localeCompare(b))) {
    const members = [...(uses.get(shippedPath(path)) ?? [])].filter(
      (member) => !/^(?:module|require\.main|meta\.main)/.test(member),
    );
    if (members.length === 0) continue;
    const owner = installedPackage(path);
    if (owner && owner.folder !== project) {
      packages.add(owner.name);
      continue;
    }
    const named = pathsBeside(path, source);
    for (const file of named) {
      if (!statOf(file)?.isFile() || shipped.has(file) || built.sources.has(file)) continue;
      const entry = relative(dirname(target.file), file);
      warnings.push(
        `${path} refers to ${file}, which is not shipped to agents. Add '${entry}' to the pool's \`files\` option.`,
      );
    }
    if (shipped.size > 0) continue;
    if (members.includes('import') || members.includes('require')) {
      warnings.push(
        `${path} imports a name that is known only at run time, so its target is not shipped to agents. List such a file in the pool's \`files\` option; install such a package in each agent's --dir.`,
      );
    } else if (
      !named.some((file) => statOf(file)?.isFile()) &&
      /\b(?:readFile|readdir|createReadStream|spawn|execFile)/.test(source)
    ) {
      warnings.push(
        `${path} builds paths from its own place, but agents get no files from there. List those it needs in the pool's \`files\` option.`,
      );
    }
  }
  if (packages.size > 0) {
    warnings.push(
      `Only the code of these packages is shipped, but they may look for files at run time: ${[...packages].join(', ')}. If one fails on an agent, add it to the pool's \`external\` option and install it in the agent's --dir.`,
    );
  }
  return warnings;
}

/** The paths that a source spells out relative to itself. */
function pathsBeside(path: string, source: string): string[] {
  const urls = [...source.matchAll(URL_BESIDE)].map((match) => match[1] ?? '');
  const joined = [...source.matchAll(PATH_BESIDE)].map(
    (match) => `.${match[1]?.replace(/\s*[,+]\s*['"]([^'"]+)['"]/g, '/$1')}`,
  );
  return [...new Set([...urls, ...joined].map((step) => resolve(dirname(path), step)))];
}
