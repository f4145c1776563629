// The hash of one block is its SHA-256. That of more is the SHA-512/256 of their SHA-256s, in order. So blocks are
// hashed on libuv's threads, several at once, and no file can pass for another by holding that one's digests.
import { createHash, type Hash, webcrypto } from 'node:crypto';
import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { recycle } from './buffers.js';
import { BLOCK_BYTES, blocksIn, type Content, ContentError, changed, unreadable } from './content.js';
import { Gate } from './gate.js';
import { readBlock } from './read.js';

/** Up to this, handing a block to a thread costs more than it saves. */
export const SMALL_BYTES = 64 * 1024;
const BLOCKS_AT_ONCE = 4;
const hashing = new Gate(BLOCKS_AT_ONCE);

/** A file, and what it held when it had this stamp. */
export interface Source extends Content {
  readonly path: string;
  readonly stamp: string;
}

export function stampOf({ size, mtimeMs, ctimeMs, ino }: Stats): string {
  return `${size}:${mtimeMs}:${ctimeMs}:${ino}`;
}

/** Takes the blocks of some content in any order. It remembers only those that came early. */
export class Hasher {
  private readonly blocks: number;
  private readonly early = new Map<number, Buffer>();
  private readonly top: Hash | undefined;
  private next = 0;
  /** Set once every block is in. */
  hash: string | undefined;

  constructor(size: number) {
    this.blocks = blocksIn(size);
    this.top = this.blocks > 1 ? createHash('sha512-256') : undefined;
  }

  has(index: number): boolean {
    return index < this.next || this.early.has(index);
  }

  async add(index: number, block: Uint8Array): Promise<void> {
    const digest =
      block.length <= SMALL_BYTES
        ? createHash('sha256').update(block).digest()
        : Buffer.from(await webcrypto.subtle.digest('SHA-256', block));
    this.early.set(index, digest);
    for (let each = this.early.get(this.next); each; each = this.early.get(this.next)) {
      this.early.delete(this.next++);
      this.top?.update(each);
    }
    if (this.next === this.blocks) this.hash = (this.top?.digest() ?? digest).toString('hex');
  }
}

export function blockOf(bytes: Uint8Array, index: number): Uint8Array {
  return bytes.subarray(index * BLOCK_BYTES, (index + 1) * BLOCK_BYTES);
}

export async function hashBytes(bytes: Uint8Array): Promise<Content> {
  const size = bytes.length;
  return { hash: await hashBlocks(size, async (index) => blockOf(bytes, index)), size };
}

/** The same hash, for a caller that cannot wait. */
export function hashBytesNow(bytes: Uint8Array): string {
  const digests = Array.from({ length: blocksIn(bytes.length) }, (_, index) =>
    createHash('sha256').update(blockOf(bytes, index)).digest(),
  );
  const joined = Buffer.concat(digests);
  return (digests.length > 1 ? createHash('sha512-256').update(joined).digest() : joined).toString('hex');
}

export async function hashFile(path: string): Promise<Source> {
  try {
    const before = await stat(path);
    if (!before.isFile()) throw new ContentError('missing', `Cannot read ${path}: it is not a plain file.`);
    const { size } = before;
    const stamp = stampOf(before);
    const hash = await hashBlocks(size, (index) => readBlock(path, size, stamp, index));
    const after = await stat(path);
    if (after.mtimeMs !== before.mtimeMs || after.size !== size || after.ino !== before.ino)
      throw changed(path);
    return { hash, size, path, stamp };
  } catch (error) {
    throw unreadable(path, error);
  }
}

/** Blocks take turns at the gate, so a small file does not wait for the whole of a large one. */
async function hashBlocks(size: number, read: (index: number) => Promise<Uint8Array>): Promise<string> {
  const hasher = new Hasher(size);
  const blocks = blocksIn(size);
  let next = 0;
  const hashOne = async (index: number): Promise<void> => {
    try {
      const block = await read(index);
      await hasher.add(index, block);
      recycle(block);
    } catch (error) {
      next = blocks;
      throw error;
    }
  };
  const work = async (): Promise<void> => {
    while (next < blocks) await hashing.pass(hashOne.bind(undefined, next++));
  };
  await Promise.all(Array.from({ length: Math.min(blocks, BLOCKS_AT_ONCE) }, work));
  return hasher.hash as string;
}
