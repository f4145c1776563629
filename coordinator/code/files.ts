import { readdirSync, readFileSync, realpathSync, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { MAX_ARCHIVE_BYTES, type Member } from '../../shared/code/archive.js';
import { codeOf, messageOf, UsageError } from '../../shared/usage-error.js';
import { locate, pathOf, statOf } from './locate.js';
import { shippedPath } from './target.js';

const MAX_FILES = 20_000;
const INSTEAD = "List less in `files`; put large data on the agents' machines, and pass its path in `data`.";

/** Throws a UsageError unless each of `files` exists. It reads none of them. */
export function checkFiles(module: string | URL, files: readonly (string | URL)[]): void {
  const file = locate(module, 'task module');
  for (const given of files) locateFile(file, given);
}

/** Everything that `files` names or holds, by absolute path. Links are followed, so they arrive as copies. */
export function listFiles(module: string, files: readonly (string | URL)[]): Map<string, Stats> {
  const found = new Map<string, Stats>();
  let bytes = 0;

  function visit(path: string, ancestors: readonly string[]): void {
    const stats = statOf(path);
    // Sockets, pipes and dangling links have no content to ship.
    if (found.has(path) || !(stats?.isFile() || stats?.isDirectory())) return;
    found.set(path, stats);
    if (found.size > MAX_FILES)
      throw new UsageError(
        `\`files\` holds more than ${MAX_FILES} files and folders, reached at ${path}. ${INSTEAD}`,
      );
    if (stats.isFile()) {
      bytes += stats.size;
      checkSize(bytes, path);
      return;
    }
    const real = realpathSync.native(path);
    if (ancestors.includes(real)) return;
    for (const name of reading(path, () => readdirSync(path)).sort())
      visit(join(path, name), [...ancestors, real]);
  }

  for (const given of files) visit(locateFile(module, given), []);
  return found;
}

export function readMember(path: string, stats: Stats): Member {
  if (stats.isDirectory()) return folderMember(path);
  const kind = (stats.mode & 0o111) === 0 ? 'file' : 'executable';
  return { path: shippedPath(path), kind, bytes: reading(path, () => readFileSync(path)) };
}

export function folderMember(path: string): Member {
  return { path: shippedPath(path), kind: 'folder', bytes: new Uint8Array() };
}

/** `at` names what brought the total to `bytes`. */
export function checkSize(bytes: number, at: string): void {
  if (bytes <= MAX_ARCHIVE_BYTES) return;
  throw new UsageError(
    `The task module and its \`files\` pass the limit of ${MAX_ARCHIVE_BYTES / 2 ** 20} MiB, at ${at}. ${INSTEAD}`,
  );
}

function locateFile(module: string, given: string | URL): string {
  // `join` with '.' drops the trailing slash of a folder's URL.
  const path = join(pathOf(given, dirname(module)), '.');
  const stats = statOf(path);
  if (stats?.isFile() || stats?.isDirectory()) return path;
  const pattern = /[*?]/.test(String(given)) ? ' Patterns are not expanded: name the folder instead.' : '';
  throw new UsageError(
    `\`files\` names ${String(given)}, but there is no file or folder at ${path}. Its paths are relative to the task module's folder.${pattern}`,
  );
}

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new UsageError(
      `Cannot read ${path} (${codeOf(error) ?? messageOf(error)}). Make it readable, or leave it out of \`files\`.`,
    );
  }
}
