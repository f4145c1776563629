// Trees of tasks that submit tasks, with values of any size on the way down and up, and now and then a limit.
import assert from 'node:assert/strict';

export async function branch(depth, ballast, options) {
  if (depth === 0) return { leaves: 1, ballast };
  const parts = await Promise.all(
    [0, 1].map(() => this.apply('branch', [depth - 1, ballast, options], options)),
  );
  assert.ok(parts.every((part) => part.ballast.equals(ballast)));
  return { leaves: parts[0].leaves + parts[1].leaves, ballast };
}

export default {
  async play({ id, random, apply }) {
    const depth = random.int(1, 5);
    const ballast = Buffer.alloc(Math.floor(random.spread(1, 2 ** (24 - depth))), id);
    const options = random.chance(0.3) ? { limit: { key: 'branch', concurrency: 2 } } : {};
    const whole = await apply('branch', [depth, ballast, options], options);
    assert.equal(whole.leaves, 2 ** depth);
    assert.ok(whole.ballast.equals(ballast));
  },
};
