// Creates, checks and locks a journal's directory. Nothing is written to one that is refused.
import { constants } from 'node:fs';
import { mkdir, open, readdir, realpath, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { ClassicLevel } from 'classic-level';
import { codeOf, messageOf, UsageError } from '../../shared/usage-error.js';
import { RECORDS_FOLDER, VERSION, VERSION_FILE, VERSION_TEXT, versionIn } from './format.js';

export type Records = ClassicLevel<string, Buffer>;

/** Four times LevelDB's default: keys are random, so each flush costs a compaction of everything near it. */
const WRITE_BUFFER_BYTES = 16 * 1024 * 1024;
const MAX_VERSION_BYTES = 64;
/** What a fresh volume or a file browser leaves in a directory that is otherwise empty. */
const LITTER = new Set(['lost+found', '.DS_Store']);

/** LevelDB notices a second open in one process, but gives up the first one's lock in doing so. */
const openHere = new Set<string>();

export async function openRecords(path: string): Promise<Records> {
  await prepare(path);
  const folder = join(await realpath(path), RECORDS_FOLDER);
  if (openHere.has(folder)) throw inUse(path);
  openHere.add(folder);
  try {
    await prepareRecords(path, folder);
    const { ClassicLevel } = await import('classic-level');
    const records: Records = new ClassicLevel(folder, {
      valueEncoding: 'buffer',
      writeBufferSize: WRITE_BUFFER_BYTES,
    });
    await records.open();
    records.once('closed', () => openHere.delete(folder));
    return records;
  } catch (error) {
    openHere.delete(folder);
    throw codeOf((error as Error).cause) === 'LEVEL_LOCKED' ? inUse(path) : error;
  }
}

/** LevelDB's errors wrap the one that says what happened. */
export function reasonOf(error: unknown): string {
  return messageOf((error as Error | undefined)?.cause ?? error);
}

/** The version file comes first, so whatever a killed creation leaves is recognised. */
async function prepare(path: string): Promise<void> {
  await mkdir(path, { recursive: true }).catch((error) => {
    throw codeOf(error) === 'EEXIST' ? notJournal(path, 'it is a file') : error;
  });
  const entries = (await readdir(path)).filter((entry) => !LITTER.has(entry));
  const file = join(path, VERSION_FILE);
  const text = entries.includes(VERSION_FILE) ? await readStart(file) : '';
  const version = text === undefined ? undefined : versionIn(text);
  if (version === VERSION) return;
  if (version !== undefined) {
    throw new UsageError(
      `The journal ${path} has format ${version}, and this warmpool reads format ${VERSION}. ` +
        'Use a newer warmpool, or give another path.',
    );
  }
  if (text !== '' || entries.some((entry) => entry !== VERSION_FILE))
    throw notJournal(path, 'it holds other files');

  // No truncation: another program may be writing the same bytes.
  await writeFile(file, VERSION_TEXT, { flag: constants.O_WRONLY | constants.O_CREAT, flush: true });
  await syncDirectory(path);
  await syncDirectory(dirname(path));
}

async function prepareRecords(path: string, folder: string): Promise<void> {
  if ((await mkdir(folder, { recursive: true })) !== undefined) await syncDirectory(path);
  const entries = await readdir(folder);
  // LevelDB would start afresh, and delete the tables.
  if (!entries.includes('CURRENT') && entries.some((entry) => /\.(ldb|log)$/.test(entry))) {
    throw new UsageError(
      `The journal ${path} is damaged: ${RECORDS_FOLDER}/CURRENT is missing. Restore it, or give another path.`,
    );
  }
  // Before it takes its lock, LevelDB renames LOG to LOG.old and starts a new one. A directory can neither
  // replace a file nor be written to, so with these two in place it keeps no log and touches nothing.
  if (!entries.includes('LOG.old')) await writeFile(join(folder, 'LOG.old'), '');
  if (!entries.includes('LOG')) await mkdir(join(folder, 'LOG'), { recursive: true });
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
async function syncDirectory(path: string): Promise<void> {
  const handle = await open(path).catch(() => undefined);
  await handle?.sync().catch(() => {});
  await handle?.close();
}

function notJournal(path: string, why: string): UsageError {
  return new UsageError(`${path} is not a warmpool journal: ${why}. Give a new path or an empty directory.`);
}

function inUse(path: string): UsageError {
  return new UsageError(
    `The journal ${path} is in use by another pool. Wait for it to end, or give another path.`,
  );
}
