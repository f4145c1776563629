import { expect, test } from 'vitest';
import { poolOf } from '../../support/pools.js';
import { project, start, until } from '../../support/processes.js';

test('a consumer and its producer, both suspects of one crash, still finish', async () => {
  const pool = await poolOf(
    `export function consume() { return this.queue('q').get(); }
    export async function produce() {
      if (this.task.attempt === 1) process.kill(process.pid, 'SIGKILL');
      await this.queue('q').put('item');
    }`,
    { workers: 1, concurrency: 2 },
  );
  await pool.waitForWorkers(1);
  expect(await Promise.all([pool.apply('consume'), pool.apply('produce')])).toEqual(['item', undefined]);
});

test.each([1, 2])(
  "a handle from setup acts for the task that uses it, and a loop's for the worker (concurrency %i)",
  async (concurrency) => {
    const pool = await poolOf(
      `const seen = [];
    export function setup() {
      (async () => { for await (const item of this.queue('updates')) seen.push(item); })();
      return this.lock('door');
    }
    export async function see(count) {
      while (seen.length < count) await new Promise((resolve) => setTimeout(resolve, 5));
      await this.backend.acquire();
      return [seen, this.task.attempt];
    }`,
      { workers: 1, concurrency },
    );
    for (const count of [1, 2]) {
      const task = pool.apply('see', [count]);
      await until(() => pool.status().tasks.running === 1);
      await pool.queue('updates').put(count);
      expect(await task).toEqual([[1, 2].slice(0, count), 1]);
    }
  },
);

test('a program with no tasks can wait for what setup puts', async () => {
  const cwd = project({
    'tasks.js': "export async function setup() { await this.queue('hello').put('from setup'); }",
    'job.js': `import { createPool } from 'warmpool';
      const pool = await createPool('./tasks.js', { workers: 1 });
      console.log(await pool.queue('hello').get());`,
  });
  expect(await start(['job.js'], { cwd }).ended).toMatchObject({ code: 0, stdout: 'from setup\n' });
});

test('a slow log listener holds back a task that prints', async () => {
  const pool = await poolOf(
    "export function print() { for (let i = 0; i < 200; i++) console.log('x'.repeat(100_000)); }",
    { workers: 1 },
  );
  let lines = 0;
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  pool.on('log', () => {
    lines++;
    return released;
  });
  const task = pool.apply('print');
  await until(() => lines >= 10);
  expect([await task.wait(500), lines < 50]).toEqual([false, true]);
  release();
  await pool.close();
  expect(lines).toBe(200);
});
