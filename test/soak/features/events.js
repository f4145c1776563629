// The attempt that succeeds has all its events heard, in order, before its result.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';

export function tell(_id, count, size) {
  const attempt = randomUUID();
  for (let index = 0; index < count; index++) this.emit({ attempt, index, bytes: Buffer.alloc(size, index) });
  return attempt;
}

export default {
  async play({ id, random, apply, resumed }) {
    const count = random.int(1, 100);
    const size = Math.floor(random.spread(1, 2 ** 24 / count));
    const events = [];
    const onEvent = ({ attempt, index, bytes }) => {
      assert.ok(Buffer.alloc(size, index).equals(bytes));
      events.push({ attempt, index });
    };
    const last = await apply('tell', [id, count, size], { onEvent });
    const heard = events.filter(({ attempt }) => attempt === last).map(({ index }) => index);
    assert.deepEqual(heard, [...Array(count).keys()].slice(resumed ? count - heard.length : 0));
  },
};
