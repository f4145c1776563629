import { expect, test } from 'vitest';
import { plainTask, runJob } from './job.js';

test.each([
  [300, 50],
  [1000, 50],
  [1000, 150],
])('tasks of %i ms keep workers busy at a round trip of %i ms', (durationMs, roundTripMs) => {
  const each = Math.round(5000 / durationMs);
  const tasks = Array.from({ length: 4 * each }, (_, index) => plainTask(index, { durationMs }));
  const { busyMs } = runJob(1, tasks, { agents: 2, workersEach: 2, latencyMs: roundTripMs / 2 });
  expect((each * durationMs) / busyMs).toBeGreaterThan(0.95);
});
