// A further pool that comes and goes on the same address, and so on the same agents, and on the same journal.
import assert from 'node:assert/strict';
import { createPool } from 'warmpool';

export function whose(number) {
  return `${this.data} ${number}`;
}

export default {
  async play({ id, random, module, options }) {
    if (random.chance(0.6)) return;
    const name = `side-${id}`;
    const pool = await createPool(module, { ...options, name, data: name, workers: 0 });
    const numbers = [...Array(random.int(1, 50)).keys()];
    assert.deepEqual(
      await pool.map('whose', numbers),
      numbers.map((number) => `${name} ${number}`),
    );
    await (random.chance(0.5) ? pool.close() : pool.terminate());
  },
};
