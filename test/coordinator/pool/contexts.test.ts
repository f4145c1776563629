import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, onTestFinished, test, vi } from 'vitest';
import { poolOf } from '../../support/pools.js';

const TASKS = `
  export const echo = (value) => value;
  export function emits() { this.emit(1); }
  export const never = () => new Promise(() => {});
  function inner() { throw new Error('on purpose'); }
  export function fail() { inner(); }
  export async function failLater() { await null; inner(); }
  export function visit(folder) { const home = process.cwd(); process.chdir(folder); process.chdir(home); }
  export function move(folder) { process.chdir(folder); }`;

test('every callback, and the inputs, run in the async context of their submitter', async () => {
  const user = new AsyncLocalStorage();
  const pool = await user.run('creator', () => poolOf(TASKS, { workers: 1 }));
  async function request(name) {
    const seen = {};
    const see = (what) => () => void (seen[what] ??= new Set()).add(user.getStore());
    function* inputs() {
      for (let n = 0; n < 30; n++) yield see('inputs')();
    }
    const listener = see('listener');
    pool.on('result', listener);
    await pool.apply('emits', [], { onResult: see('onResult'), onEvent: see('onEvent') });
    await pool
      .apply('fail', [], { retries: 1, shouldRetry: see('shouldRetry'), onError: see('onError') })
      .catch(() => {});
    await pool.map('echo', inputs(), { onItem: see('onItem'), onResult: see('map') });
    for await (const _ of pool.imap('echo', inputs(), { onResult: see('imap') }));
    pool.off('result', listener);
    expect(Object.values(seen)).toEqual(Array(9).fill(new Set([name])));
  }
  await Promise.all(['ann', 'bob'].map((name) => user.run(name, request, name)));
});

test("an abort's reason is the cause of the error", async () => {
  const pool = await poolOf(TASKS, { workers: 1, lazy: true });
  const reason = new Error('the user left');
  for (const early of [true, false]) {
    const controller = new AbortController();
    const options = { signal: controller.signal };
    if (early) controller.abort(reason);
    const outcomes = Promise.allSettled([
      pool.apply('never', [], options),
      pool.map('never', [1, 2], options),
      pool.imap('never', [1, 2], options).next(),
      pool.broadcast('never', [], options),
    ]);
    controller.abort(reason);
    const errors = (await outcomes).map((outcome) => outcome.reason);
    expect(errors.map(({ kind, cause }) => [kind, cause === reason])).toEqual(
      Array(4).fill(['cancelled', true]),
    );
  }
});

test("the stack of a task's error has the user's frames alone", async () => {
  const pool = await poolOf(TASKS, { workers: 1 });
  for (const name of ['fail', 'failLater']) {
    for (const task of [pool.apply(name), pool.map(name, [1, 2], { chunkSize: 2 })]) {
      const { cause } = await task.catch((error) => error);
      expect(
        cause.stack
          .split('\n')
          .slice(1)
          .filter((frame) => !frame.includes('(node:')),
      ).toEqual([
        expect.stringMatching(/at inner .*tasks\.ts:5:/),
        expect.stringMatching(/fail.*tasks\.ts:[67]:/),
      ]);
    }
  }
});

test('a task that leaves its worker in another folder is warned of once, and one that returns is not', async () => {
  const said = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => said.mockRestore());
  const pool = await poolOf(TASKS);
  await pool.waitForWorkers(2);
  await pool.broadcast('visit', ['/']);
  await pool.broadcast('move', ['/']);
  await pool.broadcast('move', ['/tmp']);
  await pool.close();
  expect(said.mock.calls).toEqual([
    ['%s', expect.stringMatching(/to \/ by process.chdir\(\) during the task move/)],
  ]);
});
