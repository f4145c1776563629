import { expect, test } from 'vitest';
import { plainTask, runJob } from './job.js';

const LAYOUTS = [
  [1, 4],
  [2, 2],
  [4, 1],
];
const SEEDS = [1, 2];
/** Workers may stand aside for up to ten tasks' time, until the inputs are known to be bad. */
const LEARNING_MS = 500;

/** Runs 200 tasks of 50 ms on four workers. A bad input throws at once. */
function job(seed, [agents, workersEach], { retries = 0, sour = 0, isBad = () => false, concurrency = 1 }) {
  const tasks = Array.from({ length: 200 }, (_, index) =>
    plainTask(
      index,
      isBad(index) ? { durationMs: 0.05, throwsUntil: Infinity } : { durationMs: 50 },
      retries,
    ),
  );
  return runJob(seed, tasks, { agents, workersEach, concurrency }, sour);
}

test.each(LAYOUTS)(
  'on %i agents of %i, a bad worker fails few tasks, none with a retry, and is replaced',
  (...layout) => {
    for (const seed of SEEDS) {
      const { failed, replaced } = job(seed, layout, { sour: 1 });
      expect(failed).toBeGreaterThan(0);
      expect(failed).toBeLessThanOrEqual(10);
      expect(replaced).toHaveLength(1);
      expect(job(seed, layout, { sour: 1, retries: 1 }).failed).toBe(0);
      expect(job(seed, layout, { sour: 1, retries: 1, concurrency: 4 }).failed).toBe(0);
    }
  },
);

test('a whole bad agent fails no task that has a retry', () => {
  for (const seed of SEEDS) expect(job(seed, [2, 2], { sour: 2, retries: 1 }).failed).toBe(0);
});

const scattered = (percent) => (index) => (Math.imul(index + 1, 0x9e3779b1) >>> 8) % 100 < percent;

test.each([
  ['half of them', scattered(50)],
  ['nine in ten', scattered(90)],
  ['a long stretch', (index) => index >= 40 && index < 140],
  ['all', () => true],
])('bad inputs cost no worker and little time: %s', (_, isBad) => {
  const good = Array.from({ length: 200 }).filter((_, index) => !isBad(index)).length;
  for (const layout of [LAYOUTS[0], LAYOUTS[2]]) {
    for (const retries of [0, 1]) {
      const { ms, replaced } = job(1, layout, { isBad, retries });
      expect(replaced).toEqual([]);
      expect(ms, `${layout.join('×')}, retries ${retries}`).toBeLessThan(
        1.1 * ((good * 50) / 4) + LEARNING_MS,
      );
    }
  }
});
