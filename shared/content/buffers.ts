// Large blocks are read into buffers that are used again, with room in front for the rest of their message.
import { BLOCK_BYTES } from './content.js';

const FRONT_BYTES = 256;
const LARGE_BYTES = 64 * 1024;
const MAX_SPARE = 20;

const spare: ArrayBuffer[] = [];
const ours = new WeakSet<ArrayBufferLike>();

/** For up to a byte more than a block. */
export function bufferFor(bytes: number): Buffer {
  if (bytes < LARGE_BYTES) return Buffer.allocUnsafe(bytes);
  const memory = spare.pop() ?? new ArrayBuffer(FRONT_BYTES + BLOCK_BYTES + 1);
  ours.add(memory);
  return Buffer.from(memory, FRONT_BYTES, bytes);
}

/** Nothing may read the block afterwards. Any other bytes are left alone. */
export function recycle(block: Uint8Array | undefined): void {
  if (block && ours.delete(block.buffer) && spare.length < MAX_SPARE) spare.push(block.buffer as ArrayBuffer);
}

/** Joins the two, if it can without copying the block. */
export function prepend(front: Uint8Array, block: Uint8Array): Buffer {
  if (!ours.has(block.buffer) || front.length > FRONT_BYTES) return Buffer.concat([front, block]);
  const whole = Buffer.from(block.buffer, FRONT_BYTES - front.length, front.length + block.length);
  whole.set(front);
  return whole;
}
