// Retries under a limit, a `shouldRetry` that ends them, and workers that retire.
import assert from 'node:assert/strict';

export function stumble(id, until, retires) {
  if (this.task.attempt > until) return id;
  if (retires) this.retire();
  throw new Error(`stumbled ${id}`);
}

export default {
  async play({ id, random, apply }) {
    const limit = { key: 'stumble', concurrency: 2, perSecond: 50 };
    assert.equal(
      await apply('stumble', [id, random.int(0, 3), random.chance(0.2)], { retries: 3, limit }),
      id,
    );
    const hopeless = apply('stumble', [id, 1e9, false], {
      retries: Infinity,
      shouldRetry: ({ attempts }) => attempts < 3,
    });
    await assert.rejects(async () => await hopeless, { kind: 'thrown' });
  },
};
