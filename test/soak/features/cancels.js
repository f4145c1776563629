// Cancels at any moment: while a task waits, travels or runs.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

export async function linger(id, ms, ballast) {
  await sleep(ms, undefined, { signal: this.signal });
  return id + ballast.length;
}

export default {
  async play({ id, random, apply }) {
    const size = Math.floor(random.spread(1, 2 ** 24));
    const task = apply('linger', [id, random.spread(1, 500), Buffer.alloc(size)]);
    await sleep(random.spread(1, 1000));
    if (task.cancel()) await assert.rejects(async () => await task, { kind: 'cancelled' });
    else assert.equal(await task, id + size);
  },
};
