// Node.js has no file locks, and LevelDB has one: the system frees it when its holder dies, in any container.
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ClassicLevel } from 'classic-level';
import { codeOf, UsageError } from '../../shared/usage-error.js';
import { LOCK_FOLDER } from './format.js';

export type Database = ClassicLevel<string, Buffer>;

/** Opens a LevelDB of the journal `path`, and so takes its lock. Touches nothing if another program has it. */
export async function openDatabase(path: string, folder: string): Promise<Database> {
  // Before it takes its lock, LevelDB renames LOG to LOG.old and starts a new one. A directory can neither
  // replace a file nor be written to, so with these two in place it keeps no log.
  await mkdir(join(folder, 'LOG'), { recursive: true });
  await writeFile(join(folder, 'LOG.old'), '', { flag: 'a' });
  const { ClassicLevel } = await import('classic-level');
  const database: Database = new ClassicLevel(folder, { valueEncoding: 'buffer' });
  await database.open().catch((error: Error) => {
    if (codeOf(error.cause) !== 'LEVEL_LOCKED') throw error.cause ?? error;
    throw new UsageError(
      `The journal ${path} is in use by another pool, of another program. Wait for it to end, or give another path.`,
    );
  });
  return database;
}

/** Once a program: LevelDB notices a second open, but gives up the first one's lock in doing so. */
export async function lock(path: string, folder: string): Promise<Database> {
  const home = join(folder, LOCK_FOLDER);
  try {
    return await openDatabase(path, home);
  } catch (error) {
    if (error instanceof UsageError) throw error;
    // The database is empty, so damage to it must not matter.
    for (const name of await readdir(home).catch(() => []))
      if (name !== 'LOCK') await rm(join(home, name), { recursive: true, force: true });
    return openDatabase(path, home);
  }
}
