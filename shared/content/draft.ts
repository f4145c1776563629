import { writeFileSync } from 'node:fs';
import { type FileHandle, open, rm, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { BlockWriter } from './block-writer.js';
import { BLOCK_BYTES, blocksIn, type Content, changed, sizeOfBlock } from './content.js';
import { Hasher, hashBytesNow, SMALL_BYTES } from './hash.js';
import { diskGate } from './read.js';
import { inSlice } from './slices.js';

/** Larger content is refused at once if it cannot fit, rather than after it has filled the disk. */
const CHECKED_BYTES = 16 * 2 ** 20;
/** A durable draft is flushed this often, so that the last flush is short. */
const BLOCKS_A_FLUSH = 128;

/** A read-only file that is being received, block by block and in any order. */
export class Draft {
  readonly path: string;
  readonly content: Content;
  private readonly durable: boolean;
  private readonly hasher: Hasher;
  private readonly writing = new Map<number, Promise<void>>();
  private handle: Promise<FileHandle> | undefined;
  private writer: BlockWriter | undefined;
  private discarded = false;
  private blocksLeft: number;
  /** Whole, closed, and true to its hash. */
  complete = false;

  constructor(path: string, content: Content, durable = false) {
    this.path = path;
    this.content = content;
    this.durable = durable;
    this.hasher = new Hasher(content.size);
    this.blocksLeft = blocksIn(content.size);
  }

  /** A block may come twice. The last one rejects if the whole does not match its hash. */
  write(index: number, block: Uint8Array): Promise<void> {
    let written = this.writing.get(index);
    if (!written && !this.hasher.has(index)) {
      written = this.begin(index, block);
      this.writing.set(index, written);
    }
    return written ?? Promise.resolve();
  }

  async discard(): Promise<void> {
    this.discarded = true;
    await Promise.allSettled(this.writing.values());
    await this.handle?.then((handle) => handle.close()).catch(() => {});
    await rm(this.path, { force: true }).catch(() => {});
  }

  private async begin(index: number, block: Uint8Array): Promise<void> {
    const { size } = this.content;
    if (block.length !== sizeOfBlock(size, index)) throw changed('The file');
    if (size <= SMALL_BYTES && !this.durable) return inSlice(() => this.putWhole(block));
    // Content of one block opens a file for itself, so only so many may at once.
    return size > BLOCK_BYTES ? this.put(index, block) : diskGate.pass(() => this.put(index, block));
  }

  private putWhole(block: Uint8Array): void {
    if (hashBytesNow(block) !== this.content.hash) throw changed('The file');
    writeFileSync(this.path, block, { flag: 'wx', mode: 0o444 });
    this.complete = true;
  }

  private async put(index: number, block: Uint8Array): Promise<void> {
    if (this.discarded) return;
    // At once, while the block is still in the processor's cache.
    this.hasher.add(index, block);
    const handle = await (this.handle ??= this.create());
    await (this.writer ??= new BlockWriter(handle)).write(index, block);
    if (this.durable && index % BLOCKS_A_FLUSH === BLOCKS_A_FLUSH - 1) await handle.datasync();
    if (--this.blocksLeft === 0) {
      if (this.hasher.hash !== this.content.hash) throw changed('The file');
      if (this.durable) await handle.datasync();
      await handle.close();
      this.complete = true;
    }
    this.writing.delete(index);
  }

  private async create(): Promise<FileHandle> {
    if (this.content.size > CHECKED_BYTES) {
      const disk = await statfs(dirname(this.path)).catch(() => undefined);
      // Some file systems give no figures.
      if (disk?.blocks && disk.bavail * disk.bsize < this.content.size)
        throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
    }
    return open(this.path, 'wx', 0o444);
  }
}
