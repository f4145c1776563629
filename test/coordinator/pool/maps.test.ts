import { expect, test, vi } from 'vitest';
import { poolOf } from '../../support/pools.js';
import { until } from '../../support/processes.js';
import { collect, failureOf, range, TASKS } from './tasks.js';

async function* slowly(inputs) {
  yield* inputs;
}

/** Endless inputs that tell how far they were read. */
function counter(make = (n) => n) {
  const source = {
    read: 0,
    closed: false,
    *[Symbol.iterator]() {
      try {
        for (;;) yield make(source.read++);
      } finally {
        source.closed = true;
      }
    },
  };
  return source;
}

test('the four maps take any iterable, and keep the order that they promise', async () => {
  const pool = await poolOf(TASKS);
  const inputs = range(2500);
  for (const chunkSize of [1, 7]) {
    for (const source of [inputs, new Set(inputs), slowly(inputs)]) {
      const items = [];
      const onResult = vi.fn();
      const onItem = (value, index) => (items[index] = value);
      expect(await pool.map('echo', source, { chunkSize, onItem, onResult })).toEqual(inputs);
      expect(items).toEqual(inputs);
      expect(onResult.mock.calls.map(([all]) => all)).toEqual([inputs]);
    }
    expect(await pool.starmap('add', slowly(range(9).map((n) => [n, 1])), { chunkSize })).toEqual(
      range(10).slice(1),
    );
    expect(await pool.map('echo', [[1, 2], undefined], { chunkSize })).toEqual([[1, 2], undefined]);
    expect(await pool.map('echo', [], { chunkSize })).toEqual([]);
  }
  expect(await collect(pool.imap('echo', slowly(inputs)))).toEqual(inputs);
  expect(await collect(pool.imap('echo', []))).toEqual([]);

  await pool.event('open').set();
  const unordered = pool.imapUnordered('gate', ['shut', 'open'], { settled: true });
  expect((await unordered.next()).value).toEqual({ index: 1, input: 'open', ok: true, value: undefined });
  await pool.event('shut').set();
  expect(await collect(unordered)).toMatchObject([{ index: 0 }]);
  await pool.close();
});

test('a failed item lets the others finish, and all failures are listed', async () => {
  const pool = await poolOf(TASKS);
  for (const chunkSize of [1, 4]) {
    const [onResult, onError, onItem] = [vi.fn(), vi.fn(), vi.fn()];
    const error = await failureOf(pool.map('even', range(6), { chunkSize, onResult, onError, onItem }));
    expect(onResult).not.toHaveBeenCalled();
    expect(onError.mock.calls).toEqual([[error]]);
    expect(onItem.mock.calls.map(([value]) => value).sort((a, b) => a - b)).toEqual([0, 2, 4]);
    expect(error.failures[0]).toBe(error);
    expect(error.failures.map(({ task, cause }) => [task.args, cause.message])).toEqual(
      [1, 3, 5].map((n) => [[n], `odd ${n}`]),
    );
    expect(await pool.starmap('even', [[0], [1]], { chunkSize, settled: true })).toMatchObject([
      { index: 0, input: [0], ok: true, value: 0 },
      { index: 1, input: [1], ok: false, error: { kind: 'thrown', task: { args: [1] } } },
    ]);
    expect(await failureOf(pool.starmap('echo', [{ a: 1 }], { chunkSize }))).toMatchObject({
      kind: 'encoding',
      message: expect.stringContaining('as an array'),
    });
  }
  const mixed = await pool.map('echo', [1, () => {}, 3], { settled: true });
  expect(mixed.map(({ value, error }) => value ?? error.kind)).toEqual([1, 'encoding', 3]);
  const outcomes = await collect(pool.imap('even', range(4), { settled: true }));
  expect(outcomes.map(({ ok }) => ok)).toEqual([true, false, true, false]);
  const loop = pool.imap('even', range(100));
  expect((await loop.next()).value).toBe(0);
  expect((await failureOf(loop.next())).cause.message).toBe('odd 1');
  expect((await loop.next()).done).toBe(true);

  const cause = new Error('unreadable');
  function* broken() {
    yield 2;
    throw cause;
  }
  expect(await failureOf(pool.map('echo', broken()))).toMatchObject({ kind: 'thrown', cause });
  const partial = pool.imap('echo', broken());
  expect([(await partial.next()).value, await failureOf(partial.next())]).toEqual([2, cause]);
  await pool.close();
});

test('imap reads a bounded way ahead, in count and in bytes, and leaving it cancels the rest', async () => {
  const pool = await poolOf(TASKS);
  const drained = () => until(() => pool.status().tasks.queued + pool.status().tasks.running === 0);
  for (const [method, make, wanted, bound] of [
    ['imap', undefined, 3000, 1030],
    ['imapUnordered', undefined, 3000, 1030],
    ['imap', () => Buffer.alloc(8 << 20), 2, 10],
  ]) {
    const source = counter(make);
    let taken = 0;
    for await (const _ of pool[method]('echo', source)) {
      if (++taken < wanted) continue;
      await drained();
      break;
    }
    expect(source.read - taken).toBeGreaterThan(0);
    expect(source.read - taken).toBeLessThanOrEqual(bound);
    await until(() => source.closed);
  }

  await pool.event('0').set();
  for await (const _ of pool.imap('gate', counter(String))) break;
  await pool.idle();
  expect(pool.status().tasks.failed).toBeGreaterThan(0);
  await pool.close();
});

test('a map over endless inputs can be cancelled, by its task or by a signal', async () => {
  const pool = await poolOf(TASKS);
  const source = counter();
  const task = pool.map('echo', source, { onItem: (value) => value === 100 && task.cancel() });
  expect((await failureOf(task)).kind).toBe('cancelled');
  expect(source.closed).toBe(true);

  const controller = new AbortController();
  const { signal } = controller;
  const onResult = (value) => value === 100 && controller.abort();
  expect((await failureOf(collect(pool.imap('echo', counter(), { signal, onResult })))).kind).toBe(
    'cancelled',
  );
  expect((await failureOf(pool.map('echo', counter(), { signal }))).kind).toBe('cancelled');
  await pool.close();
});
