// Many small tasks, some of which throw.
import assert from 'node:assert/strict';

export function square({ number }) {
  if (number % 97 === 96) throw new RangeError(`no ${number}`);
  return number * number;
}

export default {
  weight: 2,
  async play({ id, random, pool }) {
    const inputs = Array.from({ length: random.spread(1, 2000) }, (_, number) => ({ id, number }));
    const outcomes = [];
    if (random.chance(0.5)) {
      outcomes.push(
        ...(await pool.map('square', inputs, { settled: true, chunkSize: random.pick([1, 50]) })),
      );
    } else for await (const outcome of pool.imap('square', inputs, { settled: true })) outcomes.push(outcome);
    assert.deepEqual(
      outcomes.map(({ ok, value, error }) => (ok ? value : error.cause?.message)),
      inputs.map(({ number }) => (number % 97 === 96 ? `no ${number}` : number * number)),
    );
  },
};
