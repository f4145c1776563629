// The user's program of one round. It runs in the round's project, and tells its parent of each step.
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { createPool } from 'warmpool';
import { Random } from '../simulation/random.js';
import type { Feature } from './feature.js';
import type { Plan } from './plan.js';

export async function play(features: Record<string, Feature>) {
  const { plan, listen, resumed }: { plan: Plan; listen: string; resumed: boolean } = JSON.parse(
    process.argv[2],
  );
  const { seed, concurrency, agentTimeoutMs } = plan;
  const module = resolve('tasks.js');
  const options = {
    listen,
    workers: plan.localWorkers,
    journal: plan.journal ? resolve('../journal') : undefined,
    concurrency,
    agentTimeoutMs,
    crashRetries: 100,
  };
  for (const feature of Object.values(features)) Object.assign(options, feature.options?.(new Random(seed)));
  const pool = await createPool(module, options);
  pool.on('worker', ({ worker }) => process.send?.({ pid: worker.pid }));

  const callbacks: { name: string; count: number }[] = [];
  const apply = (name, args, given = {}) => {
    const seen = { name, count: 0 };
    const counted =
      (callback) =>
      (...values) => {
        seen.count++;
        return callback?.(...values);
      };
    callbacks.push(seen);
    return pool.apply(name, args, {
      ...given,
      onResult: counted(given.onResult),
      onError: counted(given.onError),
    });
  };

  const lots = Object.entries(features).flatMap(([name, { weight = 1 }]) => Array(weight).fill(name));
  let next = 0;
  const lane = async () => {
    for (let id = next++; id < plan.steps; id = next++) {
      const random = new Random(seed * 100_003 + id);
      const name = random.pick(lots);
      process.send?.({ began: `${name} ${id}` });
      await features[name]
        .play({ id, random, pool, apply, module, options, folder: resolve('../notes'), resumed })
        .catch((cause) => {
          throw new Error(`Step ${id}, of ${name}, failed`, { cause });
        });
      process.send?.({ ended: `${name} ${id}` });
    }
  };
  await Promise.all(Array.from({ length: plan.atOnce }, lane));
  await pool.close();
  assert.deepEqual(
    callbacks.filter(({ count }) => count !== 1),
    [],
    'Each task must have one callback',
  );
  process.disconnect?.();
}
