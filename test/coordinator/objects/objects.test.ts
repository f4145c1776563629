import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { clusterOf, poolOf } from '../../support/pools.js';
import { folder, until } from '../../support/processes.js';
import { collect, failureOf, range } from '../pool/tasks.js';

const TASKS = `
import { readFile, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
export async function setup() {
  await this.lock('setup').run(() => this.queue('set up').put(this.worker.agent));
  return { lock: this.lock('kept') };
}
export const echo = (value) => value;
export function call(object, method, ...args) { return object[method](...args); }
export async function produce(queue, count) {
  for (let n = 0; n < count; n++) { await queue.put([this.worker.id, n]); this.emit(n); }
}
export async function consume(name) {
  const items = [];
  for await (const item of this.queue(name)) items.push(item);
  return items;
}
export function putAndLeave(queue, count) { for (let n = 0; n < count; n++) queue.put(n); }
export function getAndLeave(queue) { queue.get().catch((error) => this.queue('errors').put(error.message)); }
export async function getOnceAborted(queue) {
  await this.event('started').set();
  await sleep(1e9, 0, { signal: this.signal }).catch(() => {});
  await this.queue('errors').put(await queue.get().catch((error) => error.name));
}
export async function increment(file) {
  await this.lock('file').run(async () => writeFile(file, String(Number(await readFile(file, 'utf8')) + 1)));
  return this.worker.agent;
}
export async function hold(lock, then) {
  await (lock ?? this.backend.lock).acquire();
  if (then === 'throw') throw new Error('with the lock');
  if (then === 'die') process.kill(process.pid, 'SIGKILL');
  if (then === 'stay') { this.emit('held'); await this.event('leave').wait(); }
}
export async function line(lock, mark) {
  const turn = lock.run(() => this.queue('order').put(mark));
  await this.queue('in line').put(mark);
  await turn;
}`;

const on = (name) => ({ requires: { name } });
const twoAgents = (options?) =>
  clusterOf(
    TASKS,
    ['a', 'b'].map((name) => ['--label', `name=${name}`]),
    options,
  );
const TIMED_OUT = { name: 'TimeoutError' };

test('a queue keeps its promises across two agents', async () => {
  const { pool } = await twoAgents({ concurrency: 2 });
  const setUp = pool.queue('set up');
  expect([await setUp.get(), await setUp.get()].sort((a, b) => a.localeCompare(b))).toEqual([
    'agent0',
    'agent1',
  ]);

  const jobs = pool.queue('jobs', { capacity: 4 });
  const consumers = pool.broadcast('consume', ['jobs']);
  const producers = await pool.broadcast('produce', [jobs, 100]);
  await jobs.close();
  const shares = (await consumers).map(({ value }) => value);
  for (const { worker } of producers) {
    const parts = shares.map((items) => items.filter(([id]) => id === worker.id).map(([, n]) => n));
    for (const part of parts) expect(part).toEqual(part.toSorted((a, b) => a - b));
    expect(parts.flat().sort((a, b) => a - b)).toEqual(range(100));
  }
  await expect(jobs.put(1)).rejects.toMatchObject({ name: 'QueueClosedError' });

  const narrow = pool.queue('narrow', { capacity: 2 });
  let put = 0;
  const producer = pool.apply('produce', [narrow, 5], { onEvent: () => put++ });
  await until(() => put === 2);
  await expect(narrow.put('late', { timeoutMs: 50 })).rejects.toMatchObject(TIMED_OUT);
  expect([put, await narrow.size()]).toEqual([2, 2]);
  await narrow.close();
  expect((await failureOf(producer)).cause.name).toBe('QueueClosedError');
  expect((await collect(narrow)).map(([, n]) => n)).toEqual([0, 1]);

  const box = await pool.apply('echo', [pool.queue('box')]);
  const errors = pool.queue('errors');
  expect((await failureOf(pool.apply('call', [box, 'get', { timeoutMs: 1 }]))).cause).toMatchObject(
    TIMED_OUT,
  );
  await pool.apply('getAndLeave', [box]);
  expect(await errors.get()).toBe('Cannot get on the queue "box": its task has ended');
  const sizes = [];
  await pool.apply('putAndLeave', [box, 50], { onResult: async () => sizes.push(await box.size()) });
  expect(sizes).toEqual([50]);
  const cancelled = pool.apply('getOnceAborted', [box]);
  await pool.event('started').wait();
  cancelled.cancel();
  expect([await errors.get(), await box.size()]).toEqual(['AbortError', 50]);

  const slot = pool.queue('slot', { capacity: 1 });
  const leaver = pool.apply('putAndLeave', [slot, 2]);
  await until(() => slot.size());
  expect(await leaver.wait(50)).toBe(false);
  expect([await slot.get(), await leaver, await slot.size()]).toEqual([0, undefined, 1]);
  await pool.close();
});

test('tasks on two agents update one file under a lock, and lose no update', async () => {
  const { pool } = await twoAgents({ concurrency: 4 });
  const file = join(folder({ count: '0' }), 'count');
  const agents = await Promise.all(
    ['a', 'b'].map((name) => pool.map('increment', Array(60).fill(file), on(name))),
  );
  expect(new Set(agents.flat())).toEqual(new Set(['agent0', 'agent1']));
  expect(readFileSync(file, 'utf8')).toBe('120');

  const lock = pool.lock('fair');
  await lock.acquire();
  for (const mark of range(6)) {
    pool.apply('line', [lock, mark], on(mark % 2 ? 'a' : 'b'));
    await pool.queue('in line').get();
  }
  await lock.release();
  await pool.close();
  expect(await collect(pool.queue('order'))).toEqual(range(6));
});

test('leases end with their task, worker or agent, and events reach every agent', async () => {
  const { pool, agents } = await twoAgents({ agentTimeoutMs: 3000, crashRetries: 0 });
  const lock = pool.lock('lock');
  for (const [then, outcome] of [
    ['return', undefined],
    ['throw', 'thrown'],
    ['die', 'crashed'],
  ]) {
    expect(await pool.apply('hold', [lock, then], on('a')).catch(({ kind }) => kind)).toBe(outcome);
    expect(await lock.run(() => then)).toBe(then);
  }
  await pool.apply('hold', [undefined, 'return']);
  await pool.lock('kept').run(() => {}, { timeoutMs: 0 });
  await expect(lock.run(() => Promise.reject(new Error('mine')))).rejects.toThrow('mine');
  await lock.acquire({ timeoutMs: 0 });
  expect((await failureOf(pool.apply('call', [lock, 'release']))).message).toContain('does not hold it');

  const event = pool.event('go');
  const waiters = pool.broadcast('call', [event, 'wait']);
  await expect(event.wait({ timeoutMs: 20 })).rejects.toMatchObject(TIMED_OUT);
  expect([waiters.state, await event.isSet()]).toEqual(['pending', false]);
  await event.set();
  expect(await waiters).toHaveLength(2);
  expect(await pool.apply('call', [event, 'isSet'], on('a'))).toBe(true);
  await pool.apply('call', [event, 'clear'], on('b'));
  expect(await event.isSet()).toBe(false);

  const permits = pool.semaphore('permits', 2);
  let held = 0;
  const [onA, onB] = ['a', 'b'].map((name) =>
    pool.apply('hold', [permits, 'stay'], { ...on(name), onEvent: () => held++ }),
  );
  await until(() => held === 2);
  await expect(permits.acquire({ timeoutMs: 20 })).rejects.toMatchObject(TIMED_OUT);
  await expect(pool.semaphore('permits', 3).acquire()).rejects.toThrow('permits of 2, not 3');
  onA.cancel();
  await permits.acquire();
  agents[1].child.kill('SIGKILL');
  await permits.acquire();
  expect((await failureOf(onB)).kind).toBe('lost');
  await pool.close();
});

test('a wait that is given up takes nothing, and bad options are refused', async () => {
  const pool = await poolOf(TASKS, { lazy: true });
  const queue = pool.queue('queue', { capacity: 3 });
  const controller = new AbortController();
  const aborted = failureOf(queue.get({ signal: controller.signal }));
  controller.abort('enough');
  expect(await aborted).toBe('enough');
  const map = pool.map('echo', queue);
  map.cancel();
  await map.wait();
  await queue.put(undefined);
  expect([await queue.size(), await queue.get({ timeoutMs: 0 })]).toEqual([1, undefined]);

  for (const options of [
    100,
    null,
    controller.signal,
    { timeout: 1 },
    { timeoutMs: '1' },
    { timeoutMs: null },
    { signal: {} },
  ])
    await expect(queue.get(options)).rejects.toMatchObject({ name: 'UsageError' });
  await expect(queue.put({ run() {} })).rejects.toThrow('item.run is a function');
  await expect(pool.lock('lock').run()).rejects.toThrow('run takes a function');
  expect(() => pool.queue('other', 5)).toThrow('a queue takes { capacity }');
  expect(() => pool.queue('queue', { capacity: 4 })).toThrow('a capacity of 3, not 4');
  expect(() => pool.semaphore('permits')).toThrow('permits must be a whole number');
  expect(() => pool.event()).toThrow('needs a name');

  const reader = collect(pool.queue('read'));
  const waiter = failureOf(pool.event('never').wait());
  await pool.close();
  expect([await reader, await collect(pool.queue('unused'))]).toEqual([[], []]);
  expect((await waiter).message).toContain('the pool is closed');
});

test('no waiter hangs when the pool terminates', async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  const [full, lock] = [pool.queue('full', { capacity: 1 }), pool.lock('lock')];
  await Promise.all([full.put(1), lock.acquire()]);
  const task = pool.apply('line', [lock, 0]);
  await pool.queue('in line').get();
  const waits = [
    full.put(2),
    collect(pool.queue('empty')),
    lock.acquire(),
    pool.event('never').wait(),
    task,
  ].map(failureOf);
  await pool.terminate();
  for (const { message } of await Promise.all([...waits, failureOf(lock.acquire())]))
    expect(message).toContain('the pool was terminated');
});
