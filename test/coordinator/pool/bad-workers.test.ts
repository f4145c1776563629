import { expect, test } from 'vitest';
import { clusterOf, poolOf } from '../../support/pools.js';
import { failureOf, range } from './tasks.js';

const TASKS = `
import { setTimeout as sleep } from 'node:timers/promises';
export function setup() {
  process.on('SIGUSR2', this.retire);
  return { broken: false };
}
export function teardown() { console.log('torn down ' + this.worker.id); }
export async function shoot(n) {
  if (n === 'break') this.backend.broken = true;
  if (this.backend.broken || n < 0) throw new Error('no browser');
  await sleep(20);
  return this.worker.id;
}
export function breakHere() { this.backend.broken = true; }
export function where() { return this.worker; }
export function quit() { this.retire(); return this.worker; }
export function fail(message) { this.emit(this.worker); throw new RangeError(message); }
export function hang() { return sleep(1e9, 0, { signal: this.signal }); }
`;

const idsOf = (pool) => pool.status().agents.flatMap(({ workers }) => workers.map(({ id }) => id));
const failures = (items) => items.filter(({ ok }) => !ok).length;

test('a bad worker fails few tasks and is replaced, while bad inputs cost no worker', async () => {
  const pool = await poolOf(TASKS, { workers: 3 });
  await pool.waitForWorkers(3);
  const before = idsOf(pool);
  const items = await pool.map('shoot', ['break', ...range(150)], { settled: true });
  expect(failures(items)).toBeLessThanOrEqual(10);
  await pool.waitForWorkers(3);
  const after = idsOf(pool);
  expect(after.filter((id) => !before.includes(id))).toHaveLength(1);

  const mixed = range(300).map((n) => (n % 10 === 0 && (n < 100 || n > 200) ? n : -1));
  expect(failures(await pool.map('shoot', mixed, { settled: true }))).toBe(281);
  expect(idsOf(pool)).toEqual(after);
});

test('a bad worker with addressed state is kept, and fails no task that has a retry', async () => {
  const pool = await poolOf(TASKS);
  await pool.waitForWorkers(2);
  const [bad, good] = idsOf(pool);
  await pool.apply('breakHere', [], { worker: bad });
  expect(await pool.map('shoot', range(60), { retries: 1 })).toEqual(Array(60).fill(good));
  expect((await pool.apply('where', [], { worker: bad })).id).toBe(bad);
});

test('retries go to another agent, then to other workers, and then round again', async () => {
  const { pool } = await clusterOf(TASKS, [['--workers', '2']], { workers: 1 });
  await pool.waitForWorkers(3);
  const seen = [];
  await failureOf(pool.apply('fail', ['no'], { retries: 3, onEvent: (worker) => seen.push(worker) }));
  expect(seen[1].agent).not.toBe(seen[0].agent);
  expect(new Set(seen.slice(0, 3).map(({ id }) => id)).size).toBe(3);
  expect(seen[3].id).not.toBe(seen[2].id);
});

test('retire() replaces a worker after its task, also from a handler that setup left', async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  const lines = [];
  pool.on('log', ({ line }) => lines.push(line));
  const [first, second] = await Promise.all([pool.apply('quit'), pool.apply('where')]);
  expect(second.id).not.toBe(first.id);
  process.kill(second.pid, 'SIGUSR2');
  await expect.poll(() => lines).toEqual([`torn down ${first.id}`, `torn down ${second.id}`]);
  expect((await pool.apply('where')).id).not.toBe(second.id);
});

test('retire() during setup is a failure of setup', async () => {
  const pool = await poolOf('export function setup() { this.retire(); } export function run() {}', {
    workers: 1,
  });
  expect(await failureOf(pool.apply('run'))).toMatchObject({
    kind: 'setup',
    message: expect.stringContaining('retire()'),
  });
});

test('shouldRetry sees each throw and timeout, and can make it final', async () => {
  const asked = [];
  const shouldRetry = async ({ kind, cause, attempts }) => asked.push([kind, cause?.message, attempts]) < 2;
  const pool = await poolOf(TASKS, { workers: 1, retries: 5, shouldRetry });
  expect(await failureOf(pool.apply('fail', ['404']))).toMatchObject({ kind: 'thrown', attempts: 2 });
  expect(await failureOf(pool.apply('hang', [], { timeoutMs: 10 }))).toMatchObject({
    kind: 'timeout',
    attempts: 1,
  });
  expect(asked).toEqual([
    ['thrown', '404', 1],
    ['thrown', '404', 2],
    ['timeout', undefined, 1],
  ]);

  const oops = new Error('oops');
  const broken = pool.apply('fail', ['x'], { shouldRetry: () => Promise.reject(oops) });
  expect(await failureOf(broken)).toMatchObject({ kind: 'callback', cause: oops });
  const cancelled = pool.apply('fail', ['x'], { shouldRetry: () => cancelled.cancel() });
  expect(await failureOf(cancelled)).toMatchObject({ kind: 'cancelled', attempts: 1 });
});
