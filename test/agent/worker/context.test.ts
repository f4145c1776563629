import { readFileSync, statSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { failureOf, range } from '../../coordinator/pool/tasks.js';
import { clusterOf, poolOf } from '../../support/pools.js';
import { folder, isAlive, until } from '../../support/processes.js';

test('each worker sets up once, keeps its backend, and tears down once', async () => {
  const file = join(folder({ log: '' }), 'log');
  const pool = await poolOf(
    `import { appendFileSync } from 'node:fs';
    export function setup(file) { appendFileSync(file, 'up ' + this.worker.slot + '\\n'); return { pid: process.pid, uses: 0 }; }
    export function teardown(backend) { appendFileSync(this.data, 'down ' + backend.uses + '\\n'); }
    export function use() { this.backend.uses++; return { worker: this.worker, pid: this.backend.pid, title: process.title }; }`,
    { data: file },
  );
  await pool.broadcast('use');
  const seen = await pool.broadcast('use');
  for (const [slot, { worker, value }] of seen.entries()) {
    expect(worker).toEqual({
      id: expect.any(String),
      agent: 'local',
      host: hostname(),
      pid: value.pid,
      slot,
      labels: {},
    });
    expect(value.worker).toEqual(worker);
  }
  expect(new Set(seen.map(({ value }) => value.title)).size).toBe(2);
  expect((await failureOf(pool.apply('setup'))).message).toContain('exports: use');
  await pool.close();
  expect(readFileSync(file, 'utf8').trim().split('\n').sort()).toEqual(['down 2', 'down 2', 'up 0', 'up 1']);
  expect(seen.filter(({ value }) => isAlive(value.pid))).toEqual([]);
});

test('with concurrency, that many tasks share a worker, each with its own context', async () => {
  const pool = await poolOf(
    `let running = 0;
    export async function meet(n) {
      const { emit, signal, queue, event } = this;
      signal.onabort = () => queue('aborted').put([n, signal.reason.name]);
      emit(n);
      const peak = ++running;
      if (peak === 3) await event('full').set();
      try { await this.event('go').wait(); } finally { running--; }
      return peak;
    }`,
    { workers: 2, concurrency: 3, lazy: true },
  );
  const [{ id: worker }] = pool.status().agents[0].workers;
  const events = range(8).map(() => []);
  const tasks = events.map((own, n) =>
    pool.apply('meet', [n], { worker, onEvent: (event) => own.push(event) }),
  );
  await pool.event('full').wait();
  tasks[1].cancel();
  expect(await pool.queue('aborted').get()).toEqual([1, 'AbortError']);
  await pool.event('go').set();
  expect(Math.max(...(await Promise.all(tasks.toSpliced(1, 1))))).toBe(3);
  expect(events).toEqual(range(8).map((n) => [n]));
  expect(pool.status().agents[0].workers.map(({ state }) => state)).toEqual(['ready', 'lazy']);
  await pool.close();
});

test('events are live from a synchronous loop, in order, and held back by a slow consumer', async () => {
  const { pool } = await clusterOf(
    `import { appendFileSync, existsSync } from 'node:fs';
    export function spin(file) { this.emit('spinning'); while (!existsSync(file)); }
    export function stream(file, count, bytes) {
      for (let n = 0; n < count; n++) { this.emit([n, 'x'.repeat(bytes)]); appendFileSync(file, '.'); }
    }`,
    [[]],
  );
  const dir = folder({ small: '', large: '' });
  await pool.apply('spin', [join(dir, 'stop')], { onEvent: () => writeFile(join(dir, 'stop'), '') });

  for (const [name, count, bytes, bound] of [
    ['small', 3000, 1, 1024],
    ['large', 20, 1 << 20, 4],
  ]) {
    const file = join(dir, name);
    const received = [];
    let lead = 0;
    const onEvent = async ([n]) => {
      await (n === 0 ? until(() => statSync(file).size >= bound) : turn());
      lead = Math.max(lead, statSync(file).size - n);
      received.push(n);
    };
    await pool.apply('stream', [file, count, bytes], { onEvent });
    expect(received).toEqual(range(count));
    expect(lead).toBe(bound);
  }
  await pool.close();
});

const SHELL = `import { spawnBackend } from 'warmpool/worker';
  export const setup = (command) => spawnBackend(command);
  export function ask(line) { return this.backend.request(line); }`;

test('a backend that dies crashes its task, and the next task gets a fresh one', async () => {
  const pool = await poolOf(SHELL, { workers: 1, data: 'bash', concurrency: 4, crashRetries: 0 });
  const logs = [];
  pool.on('log', ({ line }) => logs.push(line));
  expect(
    await pool.map(
      'ask',
      range(40).map((n) => `echo ${n}`),
    ),
  ).toEqual(range(40).map(String));
  const first = await pool.apply('ask', ['echo $$']);
  const error = await failureOf(pool.apply('ask', ['echo out of cheese >&2; exit 9']));
  expect(error.kind).toBe('crashed');
  expect(error.message).toMatch(/bash.*code 9[\s\S]*out of cheese/);
  const second = await pool.apply('ask', ['echo $$']);
  expect(second).not.toBe(first);
  await pool.close();
  expect(logs).toContain('out of cheese');
  expect(isAlive(second)).toBe(false);
});

test('a setup that cannot succeed fails waiting tasks with its cause', async () => {
  const [missing, throwing, endless] = await Promise.all([
    poolOf(SHELL, { workers: 1, data: 'no-such-program' }),
    poolOf(
      `export function setup() { console.error('last words'); throw new TypeError('no model'); } export function ask() {}`,
      { workers: 1 },
    ),
    poolOf('export const setup = () => new Promise(() => {}); export function ask() {}', {
      workers: 1,
      setupTimeoutMs: 300,
    }),
  ]);
  throwing.on('log', () => {});
  const errors = await Promise.all([missing, throwing, endless].map((pool) => failureOf(pool.apply('ask'))));
  expect(errors).toMatchObject([
    { kind: 'setup', message: expect.stringContaining('no-such-program') },
    {
      kind: 'setup',
      message: expect.stringContaining('last words'),
      cause: { name: 'TypeError', message: 'no model' },
    },
    { kind: 'setup', message: expect.stringContaining('setupTimeoutMs') },
  ]);
  expect((await failureOf(throwing.waitForWorkers(1))).kind).toBe('setup');
  expect((await failureOf(throwing.broadcast('ask'))).kind).toBe('setup');
});
