// Fresh memory costs more than filling it does, and every 64 MB of it brings a full collection. So large buffers are used
// again where their end is certain. One that is never recycled is ordinary garbage.

/** Below this, the bookkeeping costs more than it saves. */
export const SPARE_BYTES = 32 * 1024;
const PAGE_BYTES = 4096;
const MAX_SPARES = 32;
const MAX_KEPT_BYTES = 72 * 2 ** 20;
/** A process that has stopped moving large values keeps nothing for longer. */
const KEPT_MS = 1000;

const lent = new WeakSet<ArrayBufferLike>();
/** The last is the likeliest to be in the processor's cache. */
const spares: ArrayBufferLike[] = [];
let keptBytes = 0;
let expiry: NodeJS.Timeout | undefined;

/** Like `Buffer.allocUnsafe`, for memory that may be recycled. */
export function borrow(bytes: number): Buffer {
  if (bytes < SPARE_BYTES) return Buffer.allocUnsafe(bytes);
  const index = spares.findLastIndex(({ byteLength }) => byteLength >= bytes && byteLength <= 2 * bytes);
  const memory =
    index < 0 ? Buffer.allocUnsafeSlow(Math.ceil(bytes / PAGE_BYTES) * PAGE_BYTES).buffer : remove(index);
  lent.add(memory);
  return Buffer.from(memory, 0, bytes);
}

/** Nothing may read any part of what was borrowed afterwards. Other bytes are left alone. */
export function recycle(part: Uint8Array | string | undefined): void {
  if (typeof part !== 'object' || !lent.delete(part.buffer) || part.buffer.byteLength > MAX_KEPT_BYTES)
    return;
  spares.push(part.buffer);
  keptBytes += part.buffer.byteLength;
  while (spares.length > MAX_SPARES || keptBytes > MAX_KEPT_BYTES) remove(0);
  expiry ??= setTimeout(dropSpares, KEPT_MS).unref();
  expiry.refresh();
}

/** Somebody may hold on to these bytes, so their memory is never recycled. */
export function withhold(part: Uint8Array | string): void {
  if (typeof part === 'object') lent.delete(part.buffer);
}

function dropSpares(): void {
  spares.length = keptBytes = 0;
}

function remove(index: number): ArrayBufferLike {
  const [memory] = spares.splice(index, 1) as [ArrayBufferLike];
  keptBytes -= memory.byteLength;
  return memory;
}
