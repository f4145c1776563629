// A delivered result stays the same after a restart, and an at-most-once task never runs twice.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const linesOf = (path) => readFileSync(path, { encoding: 'utf8', flag: 'a+' }).split('\n').slice(0, -1);

export function stamp(path) {
  const mark = randomUUID();
  appendFileSync(path, `${mark}\n`);
  return mark;
}

export default {
  weight: 2,
  async play({ id, random, apply, folder }) {
    const [runs, deliveries] = [join(folder, `runs-${id}`), join(folder, `deliveries-${id}`)];
    const once = random.chance(0.5);
    try {
      const mark = await apply('stamp', [runs], once ? { crashRetries: 0 } : {});
      assert.ok(linesOf(runs).includes(mark));
      appendFileSync(deliveries, `${mark}\n`);
      assert.equal(mark, linesOf(deliveries)[0]);
    } catch (error) {
      if (!once || !['lost', 'crashed'].includes(error.kind) || linesOf(deliveries).length > 0) throw error;
    }
    if (once) assert.ok(linesOf(runs).length <= 1, 'It ran twice');
  },
};
