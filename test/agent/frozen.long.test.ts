import { expect, test } from 'vitest';
import { poolOf } from '../support/pools.js';

const TASKS = `
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
export function setup() {
  process.on('SIGUSR2', () => { console.log('frozen'); block(Infinity); });
}
export function where() { return { ...this.worker, attempt: this.task.attempt }; }
export function long() { block(11_500); return this.task.attempt; }
`;

async function afterFreeze(concurrency, options) {
  const pool = await poolOf(TASKS, { workers: 1, concurrency });
  const { pid } = await pool.apply('where');
  const frozen = new Promise((resolve) => pool.on('log', resolve));
  process.kill(pid, 'SIGUSR2');
  await frozen;
  const moved = await pool.map('where', [1, 2, 3], options);
  return moved.map((worker) => worker.pid !== pid && worker.attempt);
}

test('the tasks of a worker that froze between tasks move uncharged, and a long task is no freeze', async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  const outcomes = await Promise.all([
    afterFreeze(1, { crashRetries: 0, timeoutMs: 3000 }),
    afterFreeze(2, { crashRetries: 0 }),
    pool.apply('long', [], { crashRetries: 0 }),
  ]);
  expect(outcomes).toEqual([[1, 1, 1], [1, 1, 1], 1]);
}, 60_000);
