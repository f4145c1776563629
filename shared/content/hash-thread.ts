// The program of a thread that hashes some blocks of a file. It ends with code 1 if it cannot read one whole.
import { createHash } from 'node:crypto';
import { readSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { BLOCK_BYTES, blocksIn, sizeOfBlock } from './content.js';
import type { HashJob } from './hash-threads.js';

/** Read in parts that stay in the processor's cache until they are hashed. */
const part = Buffer.allocUnsafeSlow(128 * 1024);
const { fd, size, next, digests } = workerData as HashJob;

for (let index = Atomics.add(next, 0, 1); index < blocksIn(size); index = Atomics.add(next, 0, 1)) {
  const hash = createHash('sha256');
  const length = sizeOfBlock(size, index);
  for (let at = 0; at < length; ) {
    const bytes = readSync(fd, part, 0, Math.min(part.length, length - at), index * BLOCK_BYTES + at);
    if (bytes === 0) process.exit(1);
    hash.update(part.subarray(0, bytes));
    at += bytes;
  }
  const digest = hash.digest();
  digests.set(digest, index * digest.length);
}
