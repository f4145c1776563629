import { expect, test } from 'vitest';
import { clusterOf, poolOf } from '../support/pools.js';

const TASKS = 'export function add(a, b) { return { sum: a + b, agent: this.worker.agent }; }';

test('a task runs on a local worker', async () => {
  const pool = await poolOf(TASKS);
  expect(await pool.apply('add', [1, 2])).toEqual({ sum: 3, agent: 'local' });
  await pool.close();
});

test('a task runs on an agent', async () => {
  const { pool } = await clusterOf(TASKS, [[]]);
  expect(await pool.apply('add', [1, 2])).toEqual({ sum: 3, agent: 'agent0' });
  await pool.close();
});
