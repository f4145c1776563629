import { expect, test } from 'vitest';
import { clusterOf, poolOf } from '../../support/pools.js';
import { isAlive, until } from '../../support/processes.js';
import { traceOf } from '../../support/trace.js';

function tasks() {
  const trace = traceOf();
  const source = `${trace.prelude}
    import { spawnBackend } from 'warmpool/worker';
    export const setup = () => spawnBackend('sleep', ['120']);
    export const teardown = () => {};
    export function spin() { note('pids', process.pid, this.backend.pid); while (true) {} }
    export function ask() { note('pids', process.pid, this.backend.pid); return this.backend.request('hello'); }
    export function heed() {
      note('pids', process.pid);
      return new Promise((resolve) => this.signal.addEventListener('abort', () => resolve(note('signal', this.signal.reason.name))));
    }
    export async function neighbour(name) { note('neighbour', name); await opened('neighbours'); return name; }
    export function flaky() { note('attempt', process.hrtime.bigint()); throw new Error('again'); }
    export const pid = () => process.pid;`;
  const allEnded = () => until(() => !trace.notes('pids').join(' ').split(' ').some(isAlive));
  return { trace, source, allEnded };
}

test.each(['spin', 'ask'])(
  'a timeout ends the worker and backend of a task that will not stop: %s',
  async (name) => {
    const { trace, source, allEnded } = tasks();
    const pool = await poolOf(source, { workers: 1 });
    const stuck = pool.apply(name, [], { timeoutMs: 200 }).catch((error) => error);
    const next = pool.apply('pid', [], { crashRetries: 0 });
    expect(await stuck).toMatchObject({ kind: 'timeout', attempts: 1 });
    await allEnded();
    expect(isAlive(await next)).toBe(true);
    expect(trace.notes('pids')).toHaveLength(1);
    await pool.close();
  },
);

test.each(['spin', 'ask'])('a cancel does the same on an agent: %s', async (name) => {
  const { trace, source, allEnded } = tasks();
  const { pool } = await clusterOf(source, [[]]);
  const task = pool.apply(name);
  await trace.noted('pids');
  task.cancel();
  await expect(task).rejects.toMatchObject({ kind: 'cancelled' });
  await allEnded();
  expect(isAlive(await pool.apply('pid'))).toBe(true);
  expect(trace.notes('pids')).toHaveLength(1);
});

test('a task that heeds its signal keeps its worker', async () => {
  const { trace, source } = tasks();
  const pool = await poolOf(source, { workers: 1 });
  await expect(pool.apply('heed', [], { timeoutMs: 50 })).rejects.toMatchObject({ kind: 'timeout' });
  const task = pool.apply('heed');
  const [pid] = await trace.noted('pids', 2);
  task.cancel();
  expect(await pool.apply('pid')).toBe(Number(pid));
  expect(trace.notes('signal')).toEqual(['TimeoutError', 'AbortError']);
});

test('tasks that shared the killed worker run again uncharged, unless they are at-most-once', async () => {
  const { trace, source } = tasks();
  const pool = await poolOf(source, { workers: 1, concurrency: 3 });
  const ordinary = pool.apply('neighbour', ['ordinary'], { crashRetries: 1 });
  const once = pool.apply('neighbour', ['once'], { crashRetries: 0 }).catch((error) => error);
  // Two kills, which is more than its crashRetries.
  for (const started of [2, 3]) {
    await trace.noted('neighbour', started);
    await expect(pool.apply('spin', [], { timeoutMs: 50 })).rejects.toMatchObject({ kind: 'timeout' });
  }
  trace.open('neighbours');
  expect(await ordinary).toBe('ordinary');
  expect(await once).toMatchObject({ kind: 'crashed', attempts: 1 });
  expect(trace.notes('neighbour').sort()).toEqual(['once', 'ordinary', 'ordinary', 'ordinary']);
});

test('retries wait at least twice as long each time', async () => {
  const { trace, source } = tasks();
  const pool = await poolOf(source, { workers: 1 });
  await expect(pool.apply('flaky', [], { retries: 3, retryDelayMs: 30 })).rejects.toMatchObject({
    kind: 'thrown',
    attempts: 4,
  });
  const times = trace.notes('attempt').map((nanoseconds) => Number(nanoseconds) / 1e6);
  for (const retry of [0, 1, 2])
    expect(times[retry + 1] - times[retry]).toBeGreaterThanOrEqual(30 * 2 ** retry);
});
