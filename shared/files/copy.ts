import { constants, type Stats } from 'node:fs';
import { chmod, copyFile, mkdir, open, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { versionOf } from './entry.js';
import { isExecutable, walk } from './walk.js';

type CopyFile = (from: string, to: string, stats: Stats) => Promise<void>;

/** Copies a file or folder to a new path, and gives the size of its files. */
export async function copyTree(from: string, to: string, copy: CopyFile = copyOne): Promise<number> {
  let bytes = 0;
  for (const { path, stats } of await walk(from)) {
    if (stats.isDirectory()) await mkdir(join(to, path));
    else await copy(join(from, path), join(to, path), stats);
    if (stats.isFile()) bytes += stats.size;
  }
  return bytes;
}

/** The copy gets the mode of a new file, since those in a cache or a store are read-only. */
export async function copyOne(from: string, to: string, stats: Stats): Promise<void> {
  const handle = await open(to, 'wx', isExecutable(stats) ? 0o777 : 0o666);
  const { mode } = await handle.stat().finally(() => handle.close());
  await copyFile(from, to, constants.COPYFILE_FICLONE);
  // Some file systems have no modes.
  if (mode !== stats.mode) await chmod(to, mode).catch(() => {});
  if (versionOf(await stat(from)) !== versionOf(stats))
    throw new Error(`${from} changed while it was copied`);
}
