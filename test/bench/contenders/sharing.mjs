// Two pools on one agent of four cores. Their tasks block without using a core, so the machine's own do not matter.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createPool } from '../../../dist/index.js';
import { check, contend } from '../measure.mjs';

const CORES = 4;
const PHASE_MS = 5000;
const TASKS = new URL('../tasks.mjs', import.meta.url);
const CLI = fileURLToPath(new URL('../../../dist/cli.js', import.meta.url));

/** Keeps a pool busy with tasks of this length, and adds up the time of those that have finished. */
function load(pool, ms) {
  const work = { doneMs: 0, going: true };
  const loops = Array.from({ length: 64 }, async () => {
    while (work.going) {
      const took = await pool.apply('block', [ms]);
      work.doneMs += took;
    }
  });
  work.stop = () => {
    work.going = false;
    return Promise.all(loops);
  };
  return work;
}

/** How many cores each was using, after a second to settle. */
async function coresOf(...loads) {
  await sleep(1000);
  const before = loads.map(({ doneMs }) => doneMs);
  const start = performance.now();
  await sleep(PHASE_MS);
  return loads.map(({ doneMs }, index) => (doneMs - before[index]) / (performance.now() - start));
}

await contend({
  async shares() {
    const quick = await createPool(TASKS, { workers: 0, listen: '127.0.0.1:0' });
    const command = [CLI, 'agent', quick.address, '--workers', CORES, '--once'];
    const agent = spawn(process.execPath, command, { stdio: 'ignore' });
    const exited = once(agent, 'exit');
    process.on('exit', () => agent.kill());
    await quick.waitForWorkers(CORES);
    quick.on('worker', ({ state }) => check(state !== 'starting', 'a backend started twice'));
    const quickLoad = load(quick, 10);
    const [alone] = await coresOf(quickLoad);

    const slow = await createPool(TASKS, { workers: 0, listen: quick.address });
    await slow.waitForWorkers(CORES);
    const slowLoad = load(slow, 100);
    const both = await coresOf(quickLoad, slowLoad);
    await slowLoad.stop();
    const [besideIdle] = await coresOf(quickLoad);
    await quickLoad.stop();
    await Promise.all([quick.close(), slow.close(), exited]);
    return { value: alone, besideIdle, smaller: Math.min(...both), even: (both[0] + both[1]) / 2 };
  },
});
