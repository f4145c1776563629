// The tasks here sleep, so that four workers fit on two cores.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { createPool } from '../../../dist/index.js';
import { delayedLink } from '../../support/delay.mjs';
import { check, contend, seconds } from '../measure.mjs';

const TASKS = new URL('../scheduling-tasks.mjs', import.meta.url);
const CLI = fileURLToPath(new URL('../../../dist/cli.js', import.meta.url));
const WORKERS = 4;
const LINK_RUN_MS = 5000;

async function local(workers, action) {
  const pool = await createPool(TASKS, { workers });
  await pool.waitForWorkers(workers);
  return action(pool).finally(() => pool.close());
}

/** The share of the workers' time that is spent in tasks, from the first start to the last end. */
async function busyShare(pool, taskMs) {
  const spans = await pool.map('span', Array(WORKERS * Math.round(LINK_RUN_MS / taskMs)).fill(taskMs));
  const wholeMs = Math.max(...spans.map(({ end }) => end)) - Math.min(...spans.map(({ start }) => start));
  return spans.reduce((sum, { start, end }) => sum + end - start, 0) / WORKERS / wholeMs;
}

await contend({
  badInputs: (mixed) =>
    local(WORKERS, async (pool) => {
      const inputs = [];
      for (let i = 0, good = 0; good < 400; i++) {
        const bad = Math.imul(i, i * 0x9e3779b1) < 0;
        if (!bad) good++;
        if (!bad || mixed === '1') inputs.push(bad ? -1 : 50);
      }
      let stopped = 0;
      pool.on('worker', ({ state }) => state === 'stopped' && stopped++);
      const time = await seconds(async () => {
        const items = await pool.map('picky', inputs, { retries: 1, settled: true });
        check(items.every(({ ok, input }) => ok === input > 0) && stopped === 0, 'the outcomes');
      });
      return 400 / time;
    }),

  fib: (n) =>
    local(1, async (pool) => {
      let [a, b] = [0, 1];
      for (let i = 0; i < n; i++) [a, b] = [b, a + b];
      const time = await seconds(async () => check((await pool.apply('fib', [Number(n)])) === a, 'fib'));
      return pool.status().tasks.succeeded / time;
    }),

  tree: () =>
    local(WORKERS, async (pool) => {
      const time = await seconds(async () =>
        check((await pool.apply('tree', [256, 50])) === 256 * 50, 'the tree'),
      );
      return (256 * 0.05) / WORKERS / time;
    }),

  /** The pool is fresh, so it does not know yet how long tasks take. */
  async link(roundTripMs, taskMs) {
    const pool = await createPool(TASKS, { workers: 0, listen: '127.0.0.1:0' });
    const link = await delayedLink(pool.address, Number(roundTripMs));
    const agent = spawn(
      process.execPath,
      [CLI, 'agent', link.address, '--workers', String(WORKERS), '--once'],
      {
        stdio: 'ignore',
        env: { ...process.env, WARMPOOL_TOKEN: pool.token },
      },
    );
    const exited = once(agent, 'exit');
    try {
      await pool.waitForWorkers(WORKERS, { timeoutMs: 60_000 });
      return await busyShare(pool, Number(taskMs));
    } finally {
      await pool.close();
      agent.kill();
      await exited;
      link.close();
    }
  },
});
