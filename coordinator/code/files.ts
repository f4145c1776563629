import { dirname, join } from 'node:path';
import { codeOf, UsageError } from '../../shared/usage-error.js';
import { type Listed, listTree } from './listing.js';
import { pathOf, statOf } from './locate.js';

const MAX_FILES = 200_000;
const MAX_BYTES = 256 * 2 ** 20;
const INSTEAD = 'List less in `files`, and pass large data as `file(path)`, in `data` or in arguments.';

/** The absolute paths of `files`. Throws a UsageError unless each exists. It reads none of them. */
export function locateFiles(module: string, files: readonly (string | URL)[]): string[] {
  return files.map((given) => {
    // `join` with '.' drops the trailing slash of a folder's URL.
    const path = join(pathOf(given, dirname(module)), '.').replace(/(?<=.)\/$/, '');
    const stats = statOf(path);
    if (stats?.isFile() || stats?.isDirectory()) return path;
    const pattern = /[*?]/.test(String(given)) ? ' Patterns are not expanded: name the folder instead.' : '';
    throw new UsageError(
      `\`files\` names ${String(given)}, but there is no file or folder at ${path}. Its paths are relative to the task module's folder.${pattern}`,
    );
  });
}

/** Everything that `paths` name or hold, with paths from the root. */
export function listFiles(paths: readonly string[]): Listed[] {
  const found = new Map<string, Listed>();
  let bytes = 0;
  for (const path of paths) {
    for (const member of listTree(path, path.slice(1))) {
      if (found.has(member.source)) continue;
      found.set(member.source, member);
      bytes += member.size;
      const limit = found.size > MAX_FILES ? `${MAX_FILES} files and folders` : `${MAX_BYTES / 2 ** 20} MiB`;
      if (found.size > MAX_FILES || bytes > MAX_BYTES)
        throw new UsageError(`\`files\` passes the limit of ${limit}, at ${member.source}. ${INSTEAD}`);
    }
  }
  return [...found.values()];
}

/** Makes a UsageError of a failure to read one of `files`. */
export function explainUnreadable(error: unknown): unknown {
  const { path } = error as NodeJS.ErrnoException;
  if (path === undefined) return error;
  return new UsageError(
    `Cannot read ${path} (${codeOf(error)}). Make it readable, or leave it out of \`files\`.`,
  );
}
