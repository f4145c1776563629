import { realpathSync, type Stats, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, UsageError } from '../../shared/usage-error.js';

/** The absolute path for a path, a file URL or such a URL's text. */
export function pathOf(given: string | URL, base: string): string {
  if (typeof given === 'string' && !given.startsWith('file:')) return resolve(base, given);
  try {
    return fileURLToPath(given);
  } catch (error) {
    throw new UsageError(
      `Cannot use ${String(given)} as a file (${messageOf(error)}). Give a path or a file: URL.`,
    );
  }
}

/** The real path of a source file. As in TypeScript's imports, `tasks.js` may name `tasks.ts`. */
export function locate(given: string | URL, what: 'task module' | 'program'): string {
  const path = pathOf(given, process.cwd());
  const typescript = path.replace(/\.([cm]?)js(x?)$/, '.$1ts$2');
  const extended = ['.ts', '.js', '.mts', '.mjs', '.cts', '.cjs'].map((extension) => path + extension);
  const found = [path, typescript, `${typescript}x`, ...extended].find((candidate) =>
    statOf(candidate)?.isFile(),
  );
  if (found !== undefined) return realpathSync.native(found);
  if (statOf(path)?.isDirectory())
    throw new UsageError(`The ${what} ${path} is a folder. Name the file itself.`);
  const advice =
    what === 'task module' && typeof given === 'string'
      ? "A relative path starts at the working directory; for a file beside your program, pass new URL('./tasks.js', import.meta.url)."
      : 'Check the path.';
  throw new UsageError(`Cannot find the ${what} ${path}. ${advice}`);
}

/** Follows links. Whatever cannot be reached counts as absent. */
export function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}
