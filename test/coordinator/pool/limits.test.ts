import { expect, test } from 'vitest';
import { poolOf } from '../../support/pools.js';
import { range } from './tasks.js';

const TASKS = `
import { setTimeout as sleep } from 'node:timers/promises';
const now = () => Number(process.hrtime.bigint()) / 1e6;
export async function span() {
  const start = now();
  await sleep(5);
  this.emit([start, now()]);
  if (this.task.attempt === 1) throw new Error('once more');
}
export const stamp = () => now();
export async function gate(name) { await this.event(name).wait(); }
`;

test('a limit bounds the tasks of its key, retries included, and holds up no others', async () => {
  const pool = await poolOf(TASKS, { concurrency: 3 });
  const limit = { key: 'db', concurrency: 2 };
  const blocked = pool.map('gate', Array(20).fill('open'), { limit: { key: 'other', concurrency: 1 } });
  const spans = [];
  await pool.map('span', range(12), { limit, retries: 1, onEvent: (span) => spans.push(span) });
  const atOnce = spans.map(([at]) => spans.filter(([start, end]) => start <= at && at < end).length);
  expect([spans.length, Math.max(...atOnce)]).toEqual([24, 2]);
  await pool.event('open').set();
  await blocked;

  expect(() => pool.apply('stamp', [], { limit: { key: 'db' } })).toThrow('concurrency or perSecond');
  expect(() => pool.apply('stamp', [], { limit: { key: 'db', perSecond: 0 } })).toThrow('above 0');
  expect(() => pool.apply('stamp', [], { limit: { key: 'db', persecond: 1 } })).toThrow(
    'Did you mean perSecond?',
  );
});

test('a rate holds for the starts themselves, also of tasks that had to wait for a worker', async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  const busy = pool.apply('gate', ['open']);
  const stamps = pool.map('stamp', range(30), { limit: { key: 'api', perSecond: 20 } });
  expect(await stamps.wait(1200)).toBe(false);
  await Promise.all([pool.event('open').set(), busy]);
  const starts = (await stamps).sort((a, b) => a - b);
  // The worker says that it starts a moment before the task reads the clock.
  for (let i = 20; i < 30; i++) expect(starts[i] - starts[i - 20]).toBeGreaterThan(900);
});
