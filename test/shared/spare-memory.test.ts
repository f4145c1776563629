import { expect, test, vi } from 'vitest';

const KIB = 1024;

async function fresh() {
  vi.resetModules();
  return import('../../shared/spare-memory.js');
}

test('recycled memory is lent again once, for a size that it fits', async () => {
  const { borrow, recycle } = await fresh();
  const first = borrow(100 * KIB);
  recycle(first.subarray(10));
  recycle(first);
  const later = [101, 49, 90, 90].map((size) => borrow(size * KIB));
  expect(later.map(({ buffer }) => buffer === first.buffer)).toEqual([false, false, true, false]);
  expect(later.map(({ length }) => length / KIB)).toEqual([101, 49, 90, 90]);
});

test('divided memory is free after its last part, and never if a part is withheld', async () => {
  const { borrow, divide, recycle, withhold } = await fresh();
  const isFree = ({ buffer }) => borrow(100 * KIB).buffer === buffer;
  const [shared, kept] = [borrow(100 * KIB), borrow(100 * KIB)];
  for (const whole of [shared, kept]) divide(whole, 2);
  recycle(shared);
  expect(isFree(shared)).toBe(false);
  recycle(shared);
  expect(isFree(shared)).toBe(true);
  withhold(kept.subarray(5));
  recycle(kept);
  recycle(kept);
  expect(isFree(kept)).toBe(false);
});

test('memory that was not borrowed is never lent, and what is kept has a bound', async () => {
  const { borrow, recycle } = await fresh();
  const foreign = Buffer.allocUnsafeSlow(100 * KIB);
  recycle(foreign);
  expect(borrow(100 * KIB).buffer === foreign.buffer).toBe(false);
  const reused = (count, bytes) => {
    const first = Array.from({ length: count }, () => borrow(bytes));
    first.forEach(recycle);
    return first.filter(() => {
      const { buffer } = borrow(bytes);
      return first.some((each) => each.buffer === buffer);
    }).length;
  };
  expect([reused(50, 64 * KIB), reused(5, 30 * KIB * KIB)]).toEqual([32, 2]);
});
