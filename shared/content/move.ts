import { chmodSync, constants, lstatSync, renameSync, statSync } from 'node:fs';
import { chmod, copyFile, rm } from 'node:fs/promises';
import { ContentError, unreadable } from './content.js';
import { inSlice } from './slices.js';

/** Makes `from` the read-only file `to`. One that could still be written to by another name is copied. */
export async function moveIn(from: string, to: string): Promise<void> {
  if (await inSlice(() => hasOneName(from) && renamed(from, to))) return;
  await copyFile(from, to, constants.COPYFILE_FICLONE);
  await rm(from).catch(() => {});
  await chmod(to, 0o444);
}

function hasOneName(path: string): boolean {
  try {
    const stats = lstatSync(path);
    if (!(stats.isSymbolicLink() ? statSync(path) : stats).isFile())
      throw new ContentError('missing', `Cannot read ${path}: it is not a plain file.`);
    return stats.isFile() && stats.nlink === 1;
  } catch (error) {
    throw unreadable(path, error);
  }
}

function renamed(from: string, to: string): boolean {
  try {
    renameSync(from, to);
  } catch {
    // It is on another disk.
    return false;
  }
  chmodSync(to, 0o444);
  return true;
}
