import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { clusterOf, poolOf } from '../../support/pools.js';
import { folder, project, start } from '../../support/processes.js';
import { failureOf, range } from './tasks.js';

const TASKS = `
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
export const setup = () => ({ busy: false, open: 0, mostOpen: 0 });
export async function fib(n, options) {
  if (n < 2) return n;
  const { backend } = this;
  backend.mostOpen = Math.max(backend.mostOpen, ++backend.open);
  const [a, b] = await Promise.all([n - 1, n - 2].map((m) => this.apply('fib', [m, options], options)));
  backend.open--;
  return a + b;
}
export function mostOpen() { return this.backend.mostOpen; }
export function where() { return this.worker.id; }
export async function use(depth) {
  const ids = depth > 0 ? await Promise.all([0, 1].map(() => this.apply('use', [depth - 1]))) : [];
  if (this.backend.busy) throw new Error('Two tasks use one backend');
  this.backend.busy = true;
  await sleep(5);
  this.backend.busy = false;
  return [this.worker.id, ...ids.flat()];
}
export function call(name, args, options) { return this.apply(name, args, options); }
export function attempt(name, args, options) {
  return this.apply(name, args, options).catch(({ name, kind, message, cause }) => ({ name, kind, message, cause: cause?.name }));
}
export function later(name, args) { this.apply(name, args); return 'submitted'; }
export function chain(n) { if (n > 0) this.apply('chain', [n - 1]); }
export function fail() { throw new RangeError('no'); }
export async function runaway() { await Promise.all([this.apply('runaway'), this.apply('runaway')]); }
export async function hang() { await this.event('started').set(); await sleep(1e9, 0, { signal: this.signal }); }
export function spin() { for (;;); }
export function die(file) { appendFileSync(file, '.'); process.exit(3); }
export async function locked() {
  await this.lock('one').acquire();
  const id = await this.apply('where');
  await this.lock('one').release();
  return id;
}
export function quit() { this.retire(); return this.apply('fib', [5]); }
export function withCallback() { return this.apply('where', [], { onResult() {} }); }
`;

test('recursion finishes on one worker, which keeps few parents open', async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  const id = await pool.apply('where');
  expect(await pool.apply('fib', [15])).toBe(610);
  expect(await pool.apply('mostOpen')).toBeLessThan(200);
  expect(await pool.apply('fib', [6, { limit: { key: 'fib', concurrency: 1 } }])).toBe(8);
  expect(await pool.apply('fib', [6, { worker: id }])).toBe(8);
  expect(await pool.map('locked', range(4))).toEqual(Array(4).fill(id));
});

test('a tree spreads over all workers, uses each backend in turn, and survives an agent', async () => {
  const { pool, agents } = await clusterOf(TASKS, [[], []], { workers: 1, agentTimeoutMs: 3000 });
  await pool.waitForWorkers(3);
  const ids = await pool.apply('use', [5]);
  expect([ids.length, new Set(ids).size]).toEqual([63, 3]);

  let results = 0;
  pool.on('result', () => ++results === 200 && agents[0].child.kill('SIGKILL'));
  expect(await pool.apply('fib', [13])).toBe(233);
  expect(pool.status().agents).toHaveLength(2);
});

test('a failure reaches the parent as it is, and that of a follow-up reaches close()', async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  const thrown = {
    name: 'TaskError',
    kind: 'thrown',
    message: 'Task fail threw RangeError: no',
    cause: 'RangeError',
  };
  expect(await pool.apply('attempt', ['fail', [], { timeoutMs: Infinity }])).toEqual(thrown);
  expect(await pool.apply('attempt', ['call', ['call', ['fail']]])).toEqual(thrown);
  expect((await pool.apply('attempt', ['nope'])).message).toContain('Task nope');
  expect((await pool.apply('attempt', ['where', [], { retires: 1 }])).message).toContain(
    'Did you mean retries?',
  );
  expect((await failureOf(pool.apply('withCallback'))).message).toContain('onResult');
  expect((await failureOf(pool.apply('runaway'))).message).toContain('more than 1000 deep');

  let links = 0;
  pool.on('result', ({ task }) => task.name === 'chain' && links++);
  void pool.apply('chain', [1100]);
  expect(await pool.apply('later', ['fail'])).toBe('submitted');
  const { errors } = await failureOf(pool.close());
  expect([links, ...errors.map(({ message }) => message)]).toEqual([1101, thrown.message]);
});

test('a cancel or a timeout stops the children, also one that blocks the worker', async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  const id = await pool.apply('where');
  const failed = [];
  pool.on('failure', ({ task, kind }) => failed.push(`${task.name} ${kind}`));
  const root = pool.apply('call', ['call', ['hang']]);
  await pool.event('started').wait();
  root.cancel();
  expect(await pool.apply('where')).toBe(id);
  expect(failed.splice(0)).toEqual(['call cancelled', 'call cancelled', 'hang cancelled']);

  await failureOf(pool.apply('call', ['spin'], { timeoutMs: 500 }));
  expect(failed).toEqual(['spin cancelled', 'call timeout']);
});

test("a child that kills its parent's worker gets no more than its crashRetries", async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  const file = join(folder(), 'deaths');
  expect(await pool.apply('attempt', ['call', ['die', [file], { crashRetries: 1 }]])).toMatchObject({
    kind: 'crashed',
  });
  expect(readFileSync(file, 'utf8')).toBe('..');
});

test('a worker that is due for replacement finishes its trees first', async () => {
  const pool = await poolOf(TASKS, { workers: 1, maxTasksPerWorker: 3 });
  const id = await pool.apply('where');
  expect(await pool.apply('fib', [7])).toBe(13);
  expect(await pool.apply('where')).not.toBe(id);
  expect(await pool.apply('quit')).toBe(5);
});

test('after a restart, finished children do not run again and follow-ups are not lost', async () => {
  const cwd = project({
    'tasks.js': `import { appendFileSync } from 'node:fs';
      export function leaf(n) { appendFileSync('runs', n + ' '); return n; }
      export async function stuck(n) {
        if (process.env.FIRST) await new Promise(() => {});
        return leaf(n);
      }
      export function sower() { appendFileSync('runs', 'sower '); this.apply('stuck', [9]); }
      export async function sum() {
        return (await this.apply('leaf', [1])) + (await this.apply('leaf', [1])) + (await this.apply('stuck', [5]));
      }`,
    'job.js': `import { createPool } from 'warmpool';
      const pool = await createPool('tasks.js', { workers: 1, concurrency: 3, journal: 'journal' });
      await pool.apply('sower');
      let leaves = 0;
      pool.on('result', ({ task }) => task.name === 'leaf' && ++leaves === 2 && process.env.FIRST && process.exit());
      console.log(await pool.apply('sum'));
      await pool.close();`,
  });
  await start(['job.js'], { cwd, env: { FIRST: '1' } }).ended;
  for (const _ of range(2)) {
    expect(await start(['job.js'], { cwd }).ended).toMatchObject({ code: 0, stdout: '7\n' });
    expect(readFileSync(join(cwd, 'runs'), 'utf8').trim().split(' ').sort()).toEqual([
      '1',
      '1',
      '5',
      '9',
      'sower',
    ]);
  }
});
