// The hash of one block is its SHA-256. That of more is the SHA-512/256 of their SHA-256s, in order. So blocks can
// be hashed in any order, or several at once, and no file can pass for another by holding that one's digests.
import { createHash, type Hash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { recycle } from '../spare-memory.js';
import { BLOCK_BYTES, blocksIn, type Content, ContentError, changed, unreadable } from './content.js';
import { Gate } from './gate.js';
import { readBlock } from './read.js';
import { inSlices } from './slices.js';

/** Up to this, handing a read or a write to libuv's threads costs more than it saves. */
export const SMALL_BYTES = 64 * 1024;
/** From this, a file pays for starting threads. */
const THREADED_BYTES = 128 * 2 ** 20;
const BLOCKS_AT_ONCE = 4;
/** A file's times move in steps of up to this long, or of 2 s on file systems that keep whole seconds. */
const TICK_MS = 20;
const OF_DIGESTS = 'sha512-256';
const hashing = new Gate(BLOCKS_AT_ONCE);

/** A file, and what it held when it had this stamp. */
export interface Source extends Content {
  readonly path: string;
  readonly stamp: string;
}

export function stampOf({ size, mtimeMs, ctimeMs, ino }: Stats): string {
  return `${size}:${mtimeMs}:${ctimeMs}:${ino}`;
}

/** A second write within one tick of a file's clock leaves its stamp as it was. From this time on, any write shows. */
export function settledAt({ ctimeMs }: Stats): number {
  return ctimeMs + (ctimeMs % 1000 === 0 ? 2000 : TICK_MS);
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
    this.top = this.blocks > 1 ? createHash(OF_DIGESTS) : undefined;
  }

  has(index: number): boolean {
    return index < this.next || this.early.has(index);
  }

  /** A block takes under a millisecond. WebCrypto would do it on another thread, but at twice the cost. */
  add(index: number, block: Uint8Array): void {
    const digest = createHash('sha256').update(block).digest();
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
  const hasher = new Hasher(bytes.length);
  await inSlices(indexesOf(bytes), (index) => hasher.add(index, blockOf(bytes, index)));
  return { hash: hasher.hash as string, size: bytes.length };
}

/** The same hash, for a caller that cannot wait. */
export function hashBytesNow(bytes: Uint8Array): string {
  const hasher = new Hasher(bytes.length);
  for (const index of indexesOf(bytes)) hasher.add(index, blockOf(bytes, index));
  return hasher.hash as string;
}

function indexesOf(bytes: Uint8Array): Iterable<number> {
  return Array(blocksIn(bytes.length)).keys();
}

export async function hashFile(path: string): Promise<Source> {
  try {
    const before = await stat(path);
    if (!before.isFile()) throw new ContentError('missing', `Cannot read ${path}: it is not a plain file.`);
    const { size } = before;
    const stamp = stampOf(before);
    const hash = (await hashByThreads(path, size)) ?? (await hashBlocks(path, size, stamp));
    const after = await stat(path);
    if (after.mtimeMs !== before.mtimeMs || after.size !== size || after.ino !== before.ino)
      throw changed(path);
    return { hash, size, path, stamp };
  } catch (error) {
    throw unreadable(path, error);
  }
}

async function hashByThreads(path: string, size: number): Promise<string | undefined> {
  if (size < THREADED_BYTES) return undefined;
  const { digestsByThreads } = await import('./hash-threads.js');
  const digests = await digestsByThreads(path, size);
  return digests && createHash(OF_DIGESTS).update(digests).digest('hex');
}

/** Blocks take turns at the gate, so a small file does not wait for the whole of a large one. */
async function hashBlocks(path: string, size: number, stamp: string): Promise<string> {
  const hasher = new Hasher(size);
  const blocks = blocksIn(size);
  let next = 0;
  const hashOne = async (index: number): Promise<void> => {
    try {
      const block = await readBlock(path, size, stamp, index);
      hasher.add(index, block);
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
