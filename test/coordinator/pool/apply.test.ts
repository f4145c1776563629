import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { createPool } from 'warmpool';
import { clusterOf, poolOf } from '../../support/pools.js';
import { until } from '../../support/processes.js';
import { failureOf, range, TASKS } from './tasks.js';

const usage = (text) =>
  expect.objectContaining({ name: 'UsageError', message: expect.stringContaining(text) });

test('a task is used like a promise, and has an id, a state, wait and cancel', async () => {
  const pool = await poolOf(TASKS);
  const task = pool.apply('gate', ['go', 7]);
  expect(await task.wait(0)).toBe(false);
  expect(inspect(task)).toBe(`Task { id: ${task.id}, state: 'pending' }`);
  await pool.event('go').set();
  expect(await task.wait()).toBe(true);
  expect([task.state, task.cancel(), await task.finally(() => {})]).toEqual(['succeeded', false, 7]);
  expect(await Promise.all([task, pool.apply('add', [1, 2])])).toEqual([7, 3]);
  expect(await pool.apply('fail', ['no']).catch((error) => error.kind)).toBe('thrown');

  const running = pool.apply('forever');
  await pool.event('started').wait();
  await until(() => pool.status().tasks.running === 1);
  expect([running.cancel(), running.cancel()]).toEqual([true, false]);
  expect(await running.wait()).toBe(true);
  expect(running.state).toBe('failed');
  expect(pool.status().tasks).toEqual({ queued: 0, running: 0, succeeded: 2, failed: 2 });

  const controller = new AbortController();
  const { signal } = controller;
  const followers = range(20).map(() => failureOf(pool.apply('gate', ['never'], { signal })));
  controller.abort();
  followers.push(failureOf(pool.apply('echo', [1], { signal })));
  expect((await Promise.all(followers)).map(({ kind }) => kind)).toEqual(Array(21).fill('cancelled'));
  await pool.close();
});

test('bad calls throw at once, and leave the pool able to close', async () => {
  const pool = await poolOf(TASKS, { lazy: true });
  for (const [call, text] of [
    [() => pool.apply('echo', 'text'), 'must be an array'],
    [() => pool.apply(undefined), 'The task must be the name of a function'],
    [() => pool.apply('echo', [], null), 'must be an object'],
    [() => pool.apply('echo', [], { timeout: 5 }), 'Did you mean timeoutMs?'],
    [() => pool.apply('echo', [], { retries: -1 }), 'retries must be a whole number, 0 or more, not -1'],
    [() => pool.apply('echo', [], { onResult: 1 }), 'onResult must be a function'],
    [() => pool.apply('echo', [], { signal: { aborted: false } }), 'signal must be an AbortSignal'],
    [() => pool.apply('echo', [], { worker: 'a', affinity: 'b' }), 'not both'],
    [() => pool.apply('echo', [], { requires: { gpus: 2 } }), 'requires must be labels'],
    [() => pool.map('echo', Promise.resolve([])), 'Await the promise first'],
    [() => pool.map('echo', [], { chunkSize: 0 }), 'chunkSize must be'],
    [() => pool.imap('echo', 5), 'must be an iterable'],
    [() => pool.imap('echo', [], { chunkSize: 2 }), 'imap has no option chunkSize'],
    [() => pool.broadcast('echo', [], { worker: 'a' }), 'broadcast has no option worker'],
    [() => pool.on('error', () => {}), 'It has: result, failure, log, agent, worker'],
  ])
    expect(call).toThrow(usage(text));
  await expect(pool.waitForWorkers(3)).rejects.toThrow('3 will never be ready');

  for (const task of [
    pool.apply('ech'),
    pool.map('ech', []),
    pool.broadcast('ech'),
    pool.imap('ech', [1]).next(),
  ])
    expect(await failureOf(task)).toMatchObject({
      kind: 'thrown',
      message: expect.stringContaining('Task ech does not exist. The task module exports: add, count, echo,'),
    });
  expect(pool.status().agents[0].workers.map(({ state }) => state)).toEqual(['lazy', 'lazy']);
  await pool[Symbol.asyncDispose]();
  expect(() => pool.apply('echo', [1])).toThrow(usage('is closed'));
  await Promise.all([pool.close(), pool.idle(), pool.terminate()]);
});

test('bad options of createPool are named', async () => {
  for (const [options, text] of [
    [{ worker: 2 }, 'Did you mean workers?'],
    [{ workers: 1.5 }, 'workers must be a whole number'],
    [{ workers: 0 }, 'Set listen'],
    [{ concurrency: 0 }, 'concurrency must be'],
    [{ data: { log() {} } }, 'data.log is a function'],
    [{ listen: 'nowhere' }, 'listen'],
  ])
    await expect(poolOf(TASKS, options)).rejects.toThrow(usage(text));
  await expect(createPool(undefined)).rejects.toThrow(usage('must be a path or a URL'));
});

test('Infinity means no limit, also on an agent', async () => {
  const limits = ['maxTasksPerWorker', 'maxWorkerMemoryMb', 'setupTimeoutMs', 'agentTimeoutMs', 'timeoutMs'];
  const { pool } = await clusterOf(TASKS, [[]], Object.fromEntries(limits.map((name) => [name, Infinity])));
  const first = await pool.apply('where');
  expect(first.agent).toBe('agent0');
  expect(await pool.apply('where')).toEqual(first);
  await expect(pool.waitForWorkers(2, { timeoutMs: 1 })).rejects.toMatchObject({ name: 'TimeoutError' });
  await pool.close();
});
