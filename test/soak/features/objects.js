// Shared objects: a queue smaller than what goes through it, and a lock that the program competes for.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';

export async function produce(id, count) {
  const attempt = randomUUID();
  const queue = this.queue(`items ${id}`);
  for (let index = 0; index < count; index++)
    await this.lock(`turn ${id}`).run(() => queue.put({ attempt, index }));
  return attempt;
}

export default {
  async play({ id, random, pool, apply }) {
    const count = random.int(1, 20);
    const queue = pool.queue(`items ${id}`, { capacity: random.int(1, 4) });
    const items = [];
    const consume = async () => {
      for await (const item of queue) items.push(item);
    };
    const supply = async () => {
      const attempt = await apply('produce', [id, count]);
      await pool.lock(`turn ${id}`).run(() => queue.close());
      return attempt;
    };
    const [last] = await Promise.all([supply(), consume()]);
    const taken = items.filter(({ attempt }) => attempt === last).map(({ index }) => index);
    assert.deepEqual(taken, [...Array(count).keys()]);
  },
};
