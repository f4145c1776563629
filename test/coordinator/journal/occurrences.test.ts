import { expect, test } from 'vitest';
import { taskDigest } from '../../../coordinator/journal/format.js';
import { Occurrences } from '../../../coordinator/journal/occurrences.js';

test('counts match a Map while the tables grow', () => {
  const occurrences = new Occurrences();
  const expected = new Map();
  let wrong = 0;
  for (let step = 0; step < 150_000; step++) {
    const digest = taskDigest('task', `${(step * step) % 100_003}`);
    const earlier = expected.get(digest) ?? 0;
    if (occurrences.note(digest) !== earlier) wrong++;
    expected.set(digest, earlier + 1);
  }
  expect([wrong, expected.size]).toEqual([0, 50_002]);
});

test('each of the first eleven characters tells digests apart', () => {
  const occurrences = new Occurrences();
  const digests = Array.from({ length: 12 }, (_, index) => `${'A'.repeat(index)}_`.padEnd(22, 'A'));
  expect(digests.map((digest) => occurrences.note(digest))).toEqual(Array(12).fill(0));
  expect(digests.map((digest) => occurrences.note(digest))).toEqual(Array(12).fill(1));
});
