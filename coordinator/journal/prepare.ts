import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { say } from '../monitor/say.js';
import { commitVersion, versionOf } from './directory.js';
import { Disk } from './disk.js';
import { VERSION } from './format.js';
import { OldJournal, RECORDS_FOLDER } from './format-1/upgrade.js';
import { type Database, lock } from './lock.js';

/** Locks the journal, and creates or upgrades it if need be. It may be killed at any point. Gives the lock. */
export async function prepare(path: string, folder: string): Promise<Database> {
  const old = (await versionOf(path, folder)) === 1 ? await OldJournal.open(path, folder) : undefined;
  let held: Database | undefined;
  try {
    held = await lock(path, folder);
    // Another program may have done it before the lock was taken.
    const version = await versionOf(path, folder);
    if (version === 1 && !old) throw new Error('another program has just created it');
    if (version !== VERSION) {
      await (old ? old.convert() : Disk.create(folder));
      if (old?.damaged) {
        say(
          `The journal ${path} is damaged. Some of its records are lost, and its old format cannot tell how many. Tasks without a result run again, but those with crashRetries: 0 fail as lost.`,
        );
      }
      await commitVersion(folder);
    }
    await rm(join(folder, RECORDS_FOLDER), { recursive: true, force: true });
    return held;
  } catch (error) {
    await held?.close();
    throw error;
  } finally {
    await old?.close();
  }
}
