// npm run soak [-- --seed N] [--rounds N | --minutes N] [--steps N] [--only FEATURE,FEATURE]
import { randomInt } from 'node:crypto';
import { mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { planOf } from './plan.js';
import { ALL_FEATURES } from './project.js';
import { Round } from './round.js';

const text = { type: 'string' } as const;
const { values: flags } = parseArgs({
  options: { seed: text, rounds: text, minutes: text, steps: text, only: text },
});
const first = Number(flags.seed ?? randomInt(1, 1e6));
const minutes = Number(flags.minutes ?? (flags.rounds || flags.seed ? Infinity : 5));
const rounds = Number(flags.rounds ?? (minutes === Infinity ? 1 : Infinity));
const steps = Number(flags.steps ?? 60);
const features = flags.only?.split(',') ?? ALL_FEATURES;
if (
  ![first, minutes, rounds, steps].every((number) => number > 0) ||
  features.some((name) => !ALL_FEATURES.includes(name))
) {
  console.error(
    `--seed, --rounds, --minutes and --steps take a number above 0, and --only some of: ${ALL_FEATURES.join(',')}`,
  );
  process.exit(2);
}

let round: Round | undefined;
process.on('exit', () => round?.stop());
process.on('SIGTERM', () => process.exit(1));

let passed = 0;
for (; passed < rounds && performance.now() < minutes * 60_000; passed++) {
  const seed = first + passed;
  const plan = planOf(seed, steps, features);
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'warmpool-soak-')));
  const start = performance.now();
  round = new Round(plan, folder);
  try {
    await round.run();
  } catch (error) {
    const log = readFileSync(join(folder, 'log'), { encoding: 'utf8', flag: 'a+' });
    console.error(`${log.slice(-8000)}\n${JSON.stringify(plan)}\n`, error);
    console.error(
      `All of it is in ${folder}. Again: npm run soak -- --seed ${seed} --steps ${steps} --only ${features.join(',')}`,
    );
    console.log(`${passed} passed, 1 failed`);
    process.exit(1);
  }
  round.stop();
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  const faults = plan.faults.map(({ kind }) => kind).join(', ') || 'no fault';
  console.log(
    `seed ${seed}: ${((performance.now() - start) / 1000).toFixed(1)} s, ${plan.journal ? 'a' : 'no'} journal, ${faults}`,
  );
}
console.log(`${passed} passed, 0 failed`);
