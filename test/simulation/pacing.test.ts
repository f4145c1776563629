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

test('a tree of tasks keeps four agents busy', () => {
  const tasks = [];
  const tree = (leaves) => {
    const task = plainTask(tasks.length, {
      durationMs: leaves > 1 ? 0.05 : 50,
      manner: 'sync',
      awaited: true,
    });
    tasks.push(task);
    if (leaves > 1) task.children = [tree(leaves / 2), tree(leaves / 2)];
    return task;
  };
  const { busyMs } = runJob(1, tasks, { roots: [tree(128)], agents: 4, workersEach: 1, latencyMs: 0.2 });
  expect((128 * 50) / 4 / busyMs).toBeGreaterThan(0.85);
});
