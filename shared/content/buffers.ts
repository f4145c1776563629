// Large blocks are read into buffers that are used again.
import { BLOCK_BYTES } from './content.js';

const LARGE_BYTES = 64 * 1024;
const MAX_SPARE = 20;

const spare: ArrayBuffer[] = [];
const ours = new WeakSet<ArrayBufferLike>();

/** For up to a byte more than a block. */
export function bufferFor(bytes: number): Buffer {
  if (bytes < LARGE_BYTES) return Buffer.allocUnsafe(bytes);
  const memory = spare.pop() ?? new ArrayBuffer(BLOCK_BYTES + 1);
  ours.add(memory);
  return Buffer.from(memory, 0, bytes);
}

/** For a block that is arriving, unless it is too long for one. */
export function roomForBlock(bytes: number): Buffer | undefined {
  return bytes <= BLOCK_BYTES ? bufferFor(bytes) : undefined;
}

/** Nothing may read the block afterwards. Any other bytes are left alone. */
export function recycle(block: Uint8Array | undefined): void {
  if (block && ours.delete(block.buffer) && spare.length < MAX_SPARE) spare.push(block.buffer as ArrayBuffer);
}
