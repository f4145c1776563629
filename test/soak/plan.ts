import { Random } from '../simulation/random.js';

const FAULTS = ['killAgent', 'pauseAgent', 'drainAgent', 'cut', 'killProgram'] as const;

export type Plan = ReturnType<typeof planOf>;

/** What a seed stands for. The timing of real processes is not part of it, so a failure may need a few tries. */
export function planOf(seed: number, steps: number, features: string[]) {
  const random = new Random(seed);
  const journal = random.chance(0.5);
  const kinds = FAULTS.filter((kind) => journal || kind !== 'killProgram');
  return {
    seed,
    steps,
    features,
    journal,
    atOnce: random.pick([2, 6, 16]),
    localWorkers: random.pick([0, 0, 1]),
    concurrency: random.pick([1, 1, 3]),
    agentTimeoutMs: 5000,
    agents: Array.from({ length: random.int(1, 2) }, () => ({
      workers: random.int(1, 2),
      roundTripMs: random.pick([0, 0, 20]),
    })),
    /** Each strikes when so many steps have ended. */
    faults: Array.from({ length: random.int(0, 5) }, () => ({
      kind: random.pick(kinds),
      after: random.int(1, steps - 1),
      agent: random.int(0, 1),
      lastsMs: Math.round(random.spread(300, 8000)),
    })),
    /** One more agent, started over SSH. A `cut` also kills its connection. */
    ssh: random.chance(0.35),
  };
}
