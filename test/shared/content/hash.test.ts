import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BLOCK_BYTES } from '../../../shared/content/content.js';
import { Draft } from '../../../shared/content/draft.js';
import { blockOf, hashBytes, hashFile } from '../../../shared/content/hash.js';
import { digestsByThreads } from '../../../shared/content/hash-threads.js';
import { folder } from '../../support/processes.js';

// Journals and caches store hashes. These were worked out with Python's hashlib.
test.each([
  [3, '7b80281fb0123bc8a72cdbbde3a8b6745a3f0d7f01d23389bbe9211bf1c5556b'],
  [2 * BLOCK_BYTES + 1, '5541456ad05062726018032eae0da125949d2ddc69e873f34bb0267772bf1010'],
  [2 ** 27 + 5, '582e03f6beae6f0c34197c667c0b18004d7d76ebc22673b0159a24f182bc648f'],
])('the hash of %i bytes is as released, in memory and in a file', async (size, hash) => {
  const bytes = Buffer.alloc(size, 'a text of 19 bytes ');
  expect((await hashBytes(bytes)).hash).toBe(hash);
  expect((await hashFile(join(folder({ file: bytes }), 'file'))).hash).toBe(hash);
});

test('threads give a digest for each block, and none for a file that is gone or has shrunk', async () => {
  const path = join(folder({ file: randomBytes(3 * BLOCK_BYTES) }), 'file');
  expect(await digestsByThreads(path, 3 * BLOCK_BYTES)).toHaveLength(3 * 32);
  expect(await digestsByThreads(path, 3 * BLOCK_BYTES + 1)).toBeUndefined();
  expect(await digestsByThreads(`${path}-not`, 3 * BLOCK_BYTES)).toBeUndefined();
});

test('a draft takes its blocks in any order, and some twice', async () => {
  const bytes = randomBytes(9 * BLOCK_BYTES + 7);
  const content = await hashBytes(bytes);
  const indexes = [...Array(10).keys(), 2, 9];
  const order = fc.shuffledSubarray(indexes, { minLength: indexes.length });
  const property = fc.asyncProperty(order, async (shuffled) => {
    const draft = new Draft(join(folder(), 'draft'), content);
    await Promise.all(shuffled.map((index) => draft.write(index, blockOf(bytes, index))));
    expect(draft.complete && bytes.equals(readFileSync(draft.path))).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 10, examples: [[indexes]] });
});
