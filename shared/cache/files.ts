// The cache's plain files. Each hold is a link in a folder of its own, so it can have any name.
import {
  constants,
  linkSync,
  mkdirSync,
  rmdirSync,
  type Stats,
  statSync,
  unlinkSync,
  utimesSync,
} from 'node:fs';
import { copyFile, utimes } from 'node:fs/promises';
import { BLOCK_BYTES, type Content } from '../content/content.js';
import { inSlice } from '../content/slices.js';
import { codeOf } from '../usage-error.js';
import type { Hold } from './entry.js';
import { discard, type Home } from './home.js';

/** Every entry has this time, in seconds, as its last change. So a write shows, even one by root. */
const SEAL = 1e9;

export function checkName(name: string): void {
  if (!/^[^/\0]+$/.test(name) || name === '.' || name === '..')
    throw new Error(`${JSON.stringify(name)} is not the name of a file.`);
}

function isSealed(stats: Stats | undefined, size: number): boolean {
  return stats?.size === size && stats.mtimeMs === SEAL * 1000;
}

function statOf(path: string): Promise<Stats | undefined> {
  return inSlice(() => statSync(path, { throwIfNoEntry: false })).catch(() => undefined);
}

export class FileHold implements Hold {
  readonly path: string;
  private readonly folder: string;
  private released = false;

  /** It holds nothing until `find` or `add`. */
  constructor(
    private readonly home: Home,
    private readonly content: Content,
    name: string,
    private readonly onRelease: () => void,
  ) {
    this.folder = home.newPath();
    this.path = `${this.folder}/${name}`;
  }

  async find(): Promise<Hold | undefined> {
    const stats = await statOf(this.entry);
    if (!stats) return undefined;
    if (!isSealed(stats, this.content.size)) return discard(this.entry).then(() => undefined);
    return this.linkTo(this.entry).catch((error) => {
      // It was evicted just now.
      if (codeOf(error) === 'ENOENT' && this.home.intact) return undefined;
      throw error;
    });
  }

  /** What `write` leaves becomes an entry in one step. */
  async add(write: (path: string) => Promise<void>): Promise<Hold> {
    try {
      await inSlice(() => mkdirSync(this.folder));
      await write(this.path);
      await inSlice(() => this.publish());
      return this;
    } catch (error) {
      await discard(this.folder);
      throw error;
    }
  }

  again(name: string): Promise<Hold> {
    return new FileHold(this.home, this.content, name, this.onRelease).linkTo(this.path);
  }

  async intact(): Promise<boolean> {
    return isSealed(await statOf(this.path), this.content.size);
  }

  readonly release = (): void => {
    if (this.released) return;
    this.released = true;
    const remove = (): void => {
      unlinkSync(this.path);
      rmdirSync(this.folder);
    };
    // The last link of a large file takes long to remove, and a task may have written beside its input.
    const removed = this.content.size > BLOCK_BYTES ? discard(this.folder) : inSlice(remove);
    void removed.catch(() => discard(this.folder)).then(this.onRelease);
  };

  async linkTo(file: string): Promise<Hold> {
    try {
      await inSlice(() => {
        mkdirSync(this.folder);
        linkSync(file, this.path);
      }).catch(async (error) => {
        if (codeOf(error) !== 'EMLINK') throw error;
        await copyFile(file, this.path, constants.COPYFILE_FICLONE);
        await utimes(this.path, SEAL, SEAL);
      });
      return this;
    } catch (error) {
      await discard(this.folder);
      throw error;
    }
  }

  private get entry(): string {
    return `${this.home.files}/${this.content.hash}`;
  }

  private publish(): void {
    utimesSync(this.path, SEAL, SEAL);
    try {
      linkSync(this.path, this.entry);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }
}
