// Bytes and text of every size up to tens of MiB, each way and both ways at once.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';

const MAX_BYTES = 40 * 2 ** 20;

/** Its period is a prime, so that a piece in the wrong place shows. */
function valueOf({ salt, size, text }) {
  const bytes = Buffer.alloc(size, createHash('shake128', { outputLength: 4093 }).update(salt).digest());
  return text ? bytes.toString('latin1') : bytes;
}

const matches = (value, shape) => (shape.text ? value === valueOf(shape) : valueOf(shape).equals(value));

export function exchange(value, sent, wanted) {
  return { intact: matches(value, sent), value: valueOf(wanted) };
}

export default {
  weight: 4,
  async play({ id, random, apply }) {
    const [least, most] = random.chance(0.3) ? [2 ** 20, MAX_BYTES] : [1, 2 ** 20];
    const shape = () => ({
      salt: `${id} ${random.next()}`,
      size: random.chance(0.2) ? 0 : Math.floor(random.spread(least, most)),
      text: random.chance(0.2),
    });
    const calls = Array.from({ length: random.int(1, 4) }, async () => {
      const [sent, wanted] = [shape(), shape()];
      const { intact, value } = await apply('exchange', [valueOf(sent), sent, wanted]);
      assert.ok(intact, `The argument was damaged: ${JSON.stringify(sent)}`);
      assert.ok(matches(value, wanted), `The result was damaged: ${JSON.stringify(wanted)}`);
    });
    await Promise.all(calls);
  },
};
