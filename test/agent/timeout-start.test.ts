import { expect, test } from 'vitest';
import { poolOf } from '../support/pools.js';

test('a timeout does not count while a neighbour keeps the task from starting', async () => {
  const pool = await poolOf(
    'export const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms) && ms;',
    { workers: 1, concurrency: 2 },
  );
  await pool.waitForWorkers(1);
  // Longer than the second task's timeout and the grace after it.
  const tasks = [pool.apply('block', [2500]), pool.apply('block', [0], { timeoutMs: 1000 })];
  expect(await Promise.all(tasks)).toEqual([2500, 0]);
});
