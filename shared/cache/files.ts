// The cache's plain files. Each hold is a link in a folder of its own, so it can have any name.
import { constants } from 'node:fs';
import { copyFile, link, mkdir, rmdir, stat, unlink, utimes } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Content } from '../content/content.js';
import { codeOf } from '../usage-error.js';
import type { Hold } from './held.js';
import { discard, type Home } from './home.js';

/** Every entry has this time, in seconds, as its last change. So a write shows, even one by root. */
const SEAL = 1e9;

export function checkName(name: string): void {
  const step = process.platform === 'win32' ? /^[^/\0\\:]+$/ : /^[^/\0]+$/;
  if (!step.test(name) || name === '.' || name === '..')
    throw new Error(`${JSON.stringify(name)} is not the name of a file.`);
}

export class FileHold implements Hold {
  readonly path: string;
  private readonly home: Home;
  private readonly onRelease: () => void;
  private size = 0;
  private released = false;

  /** Nothing is at `path` until `fill` has put it there. */
  static async make(
    home: Home,
    name: string,
    onRelease: () => void,
    fill: (hold: FileHold) => Promise<unknown>,
  ): Promise<FileHold> {
    const hold = new FileHold(home, name, onRelease);
    await mkdir(dirname(hold.path));
    try {
      await fill(hold);
      return hold;
    } catch (error) {
      await discard(dirname(hold.path));
      throw error;
    }
  }

  static async find(
    home: Home,
    { hash, size }: Content,
    name: string,
    onRelease: () => void,
  ): Promise<FileHold | undefined> {
    const entry = join(home.files, hash);
    const stats = await stat(entry).catch(() => undefined);
    if (!stats) return undefined;
    if (stats.size !== size || stats.mtimeMs !== SEAL * 1000) {
      await discard(entry);
      return undefined;
    }
    try {
      return await FileHold.make(home, name, onRelease, (hold) => hold.linkTo(entry, size));
    } catch (error) {
      // It was evicted just now.
      if (codeOf(error) === 'ENOENT' && home.intact) return undefined;
      throw error;
    }
  }

  private constructor(home: Home, name: string, onRelease: () => void) {
    this.home = home;
    this.path = `${home.newPath()}/${name}`;
    this.onRelease = onRelease;
  }

  /** Makes what is at `path` an entry, in one step. */
  async publish({ hash, size }: Content): Promise<void> {
    this.size = size;
    await utimes(this.path, SEAL, SEAL);
    await link(this.path, join(this.home.files, hash)).catch((error) => {
      if (codeOf(error) !== 'EEXIST') throw error;
    });
  }

  again(name: string): Promise<Hold> {
    return FileHold.make(this.home, name, this.onRelease, (hold) => hold.linkTo(this.path, this.size));
  }

  async intact(): Promise<boolean> {
    const stats = await stat(this.path).catch(() => undefined);
    return stats?.size === this.size && stats.mtimeMs === SEAL * 1000;
  }

  // An arrow, so that it can be passed around.
  readonly release = (): void => {
    if (this.released) return;
    this.released = true;
    const folder = dirname(this.path);
    void unlink(this.path)
      .then(() => rmdir(folder))
      // A task has written beside its input.
      .catch(() => discard(folder))
      .then(this.onRelease);
  };

  async linkTo(file: string, size: number): Promise<void> {
    this.size = size;
    try {
      await link(file, this.path);
    } catch (error) {
      if (codeOf(error) !== 'EMLINK') throw error;
      await copyFile(file, this.path, constants.COPYFILE_FICLONE);
      await utimes(this.path, SEAL, SEAL);
    }
  }
}
