// Recognises a journal's folder. Nothing is written to one that is refused.
import { mkdir, open, readdir, realpath, rename, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, UsageError } from '../../shared/usage-error.js';
import {
  COPY_FILE,
  LOCK_FOLDER,
  LOG_FILE,
  TALLY_FILE,
  VERSION,
  VERSION_FILE,
  VERSION_TEXT,
  versionIn,
} from './format.js';

const MAX_VERSION_BYTES = 64;
const NEXT_VERSION_FILE = 'version.new';
/** What a fresh volume or a file browser leaves in a directory that is otherwise empty. */
const LITTER = new Set(['lost+found', '.DS_Store']);
const MADE_AT_CREATION = new Set([
  VERSION_FILE,
  NEXT_VERSION_FILE,
  LOCK_FOLDER,
  LOG_FILE,
  COPY_FILE,
  TALLY_FILE,
]);

/** Makes the folder if there is none, and gives its real path. */
export async function makeFolder(path: string): Promise<string> {
  await mkdir(path, { recursive: true }).catch((error) => {
    throw codeOf(error) === 'EEXIST' ? notJournal(path, 'it is a file') : error;
  });
  return realpath(path);
}

/** The journal's format, or 0 if it has yet to be created. */
export async function versionOf(path: string, folder: string): Promise<number> {
  const entries = (await readdir(folder)).filter((entry) => !LITTER.has(entry));
  // This file comes first, so whatever a killed creation leaves is recognised.
  if (entries.length === 0) return writeFile(join(folder, VERSION_FILE), '', { flag: 'a' }).then(() => 0);
  const text = entries.includes(VERSION_FILE) ? await readStart(join(folder, VERSION_FILE)) : undefined;
  const version = text === undefined ? undefined : versionIn(text);
  if (version !== undefined && version <= VERSION) return version;
  if (version !== undefined) {
    throw new UsageError(
      `The journal ${path} has format ${version}, and this warmpool reads formats up to ${VERSION}. ` +
        'Use a newer warmpool, or give another path.',
    );
  }
  if (entries.includes(TALLY_FILE) && (await hasRecords(folder))) throw wrongVersion(path);
  if (text === '' && entries.every((entry) => MADE_AT_CREATION.has(entry))) return 0;
  throw notJournal(path, 'it holds other files');
}

export async function hasRecords(folder: string): Promise<boolean> {
  return ((await stat(join(folder, LOG_FILE)).catch(() => undefined))?.size ?? 0) > 0;
}

/** The one step that makes a creation or an upgrade count. */
export async function commitVersion(folder: string): Promise<void> {
  await writeFile(join(folder, NEXT_VERSION_FILE), VERSION_TEXT, { flush: true });
  await syncDirectory(folder);
  await rename(join(folder, NEXT_VERSION_FILE), join(folder, VERSION_FILE));
  await Promise.all([syncDirectory(folder), syncDirectory(dirname(folder))]);
}

/** Gives nothing for what is not a regular file. */
async function readStart(file: string): Promise<string | undefined> {
  if (!(await stat(file)).isFile()) return undefined;
  const handle = await open(file);
  try {
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(MAX_VERSION_BYTES));
    return buffer.toString('utf8', 0, bytesRead);
  } finally {
    await handle.close();
  }
}

/** Best effort: some file systems cannot sync a directory, and a parent may be unreadable. */
export async function syncDirectory(path: string): Promise<void> {
  const handle = await open(path).catch(() => undefined);
  await handle?.sync().catch(() => {});
  await handle?.close();
}

function notJournal(path: string, why: string): UsageError {
  return new UsageError(`${path} is not a warmpool journal: ${why}. Give a new path or an empty directory.`);
}

export function beyondUse(path: string, why: string): UsageError {
  return new UsageError(
    `The journal ${path} is damaged: ${why}. Restore it, or give another path to run every task again.`,
  );
}

export function wrongVersion(path: string): UsageError {
  return beyondUse(path, `its file ${VERSION_FILE} should hold the line "${VERSION_TEXT.trim()}"`);
}
