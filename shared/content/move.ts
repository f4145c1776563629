import { constants } from 'node:fs';
import { chmod, copyFile, lstat, rename, rm, stat } from 'node:fs/promises';
import { ContentError, unreadable } from './content.js';

/** Makes `from` the read-only file `to`. One that could still be written to by another name is copied. */
export async function moveIn(from: string, to: string): Promise<void> {
  let renamed: boolean;
  try {
    const stats = await lstat(from);
    if (!(stats.isSymbolicLink() ? await stat(from) : stats).isFile())
      throw new ContentError('missing', `Cannot read ${from}: it is not a plain file.`);
    renamed = stats.isFile() && stats.nlink === 1;
  } catch (error) {
    throw unreadable(from, error);
  }
  renamed &&= await rename(from, to).then(
    () => true,
    () => false,
  );
  if (!renamed) {
    await copyFile(from, to, constants.COPYFILE_FICLONE);
    await rm(from).catch(() => {});
  }
  await chmod(to, 0o444);
}
