import { expect, test } from 'vitest';
import { TaskError } from 'warmpool';
import { clusterOf, poolOf } from '../../support/pools.js';
import { failureOf } from './tasks.js';

const TASKS = `export const echo = (value) => value;
class Refusal extends TypeError { name = 'Refusal'; code = 42; retry() {} }
export function refuse() {
  throw new Refusal('not today', { cause: new Error('deeper') });
}
export function raise(value) { throw value; }
export const unsendable = () => ({ list: [1, { run() {} }] });
export function emitUnsendable() { this.emit({ id: Symbol() }); }
export function viaAll(value) { this.emit(value); return [value, this.data]; }
export const zeros = (bytes) => Buffer.alloc(bytes);
export function flaky() { if (this.task.attempt < 3) throw new Error('again'); return this.task; }`;

function nested(levels) {
  let value = 0;
  for (let i = 0; i < levels; i++) value = [value];
  return value;
}

function assorted() {
  const value = {
    primitives: [undefined, null, -0, NaN, 2n ** 70n, 'lone \ud800'],
    map: new Map([[{ a: 1 }, new Set([new Date(5)])]]),
    pattern: /a+/giu,
    bytes: [Buffer.from('abc'), new Float64Array([1.5]), new Uint8Array([1]).buffer],
    error: new RangeError('kept'),
  };
  value.self = value;
  return value;
}

test.each(['local workers', 'an agent'])('values and errors arrive whole on %s', async (place) => {
  const options = { workers: 1, data: assorted() };
  const pool =
    place === 'an agent'
      ? (await clusterOf(TASKS, [[]], { ...options, workers: 0 })).pool
      : await poolOf(TASKS, options);
  const events = [];
  const [result, data] = await pool.apply('viaAll', [assorted()], { onEvent: (event) => events.push(event) });
  for (const value of [result, data, events[0]]) expect(value).toEqual(assorted());
  expect(result.self).toBe(result);
  expect(
    await pool.apply('echo', [
      new (class Point {
        x = 1;
      })(),
    ]),
  ).toStrictEqual({ x: 1 });
  expect(JSON.stringify(await pool.apply('echo', [nested(1000)]))).toBe(JSON.stringify(nested(1000)));

  const large = Buffer.alloc(24 << 20, 'warmpool!');
  const list = [1];
  const tasks = [pool.apply('echo', [large]), pool.apply('echo', [list])];
  large.fill(0);
  list.push(2);
  expect((await tasks[0]).equals(Buffer.alloc(24 << 20, 'warmpool!'))).toBe(true);
  expect(await tasks[1]).toEqual([1]);

  const error = await failureOf(pool.apply('refuse', ['why'], { retries: 1 }));
  expect(error).toBeInstanceOf(TaskError);
  expect(error).toMatchObject({
    message: 'Task refuse threw Refusal: not today',
    kind: 'thrown',
    attempts: 2,
    task: { name: 'refuse', args: ['why'] },
    worker: { slot: 0 },
    cause: { name: 'Refusal', code: 42, cause: { message: 'deeper' } },
  });
  expect(error.cause.stack).toMatch(/tasks\.ts:4:9/);
  for (const thrown of [undefined, null, '', { code: 1 }])
    expect((await failureOf(pool.apply('raise', [thrown]))).cause).toEqual(thrown);
  const flaky = pool.apply('flaky', [], { retries: 2 });
  expect(await flaky).toEqual({ id: flaky.id, name: 'flaky', attempt: 3 });

  for (const [task, text] of [
    [pool.apply('echo', [{ a: [() => {}] }]), 'args[0].a[0] is a function'],
    [pool.apply('echo', [nested(1001)]), 'levels'],
    [pool.apply('unsendable', [], { retries: 3 }), 'result.list[1].run is a function'],
    [pool.apply('emitUnsendable', [], { onEvent() {} }), 'event.id is a symbol'],
    [pool.apply('zeros', [257 << 20]), 'over the limit of 256 MiB'],
  ])
    expect(await failureOf(task)).toMatchObject({ kind: 'encoding', message: expect.stringContaining(text) });
  await pool.close();
});
