// What an attempt prints arrives in whole lines and in order. Its end may be lost with its agent.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';

export function chatter(id, count, width) {
  const attempt = randomUUID();
  for (let index = 0; index < count; index++)
    console.log(`chatter ${id} ${attempt} ${index} ${'x'.repeat(width)}`);
}

export default {
  async play({ id, random, pool, apply, resumed }) {
    const [count, width] = [random.int(1, 500), Math.floor(random.spread(1, 10_000))];
    const next = new Map();
    // A listener that throws fails `close()`.
    pool.on('log', ({ line }) => {
      if (!line.startsWith(`chatter ${id} `)) return;
      const [, , attempt, index, filling] = line.split(' ');
      assert.equal(filling, 'x'.repeat(width));
      assert.equal(Number(index), next.get(attempt) ?? (resumed ? Number(index) : 0));
      next.set(attempt, Number(index) + 1);
    });
    await apply('chatter', [id, count, width]);
  },
};
