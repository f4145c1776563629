// A file in features/ is all that a feature needs. Its named exports are tasks, whose names must be its own, and its
// default export is a `Feature`. The folder is copied into each round's project, so it can import only from itself.
import type { Pool, PoolOptions } from 'warmpool';
import type { Random } from '../simulation/random.js';

export interface Feature {
  /** How often it is picked, against the others. Default: 1. */
  weight?: number;
  /** Writes what the tasks need into the project's folder, before the program first starts. */
  prepare?(project: string): void | Promise<void>;
  /** More options for the pool. */
  options?(random: Random): PoolOptions;
  /** Does a little work, and throws if anything is wrong. Other steps run meanwhile, and faults strike. */
  play(step: Step): Promise<void>;
}

export interface Step {
  /** With `random`, the same when the program is started again on its journal, which plays every step anew. */
  id: number;
  random: Random;
  pool: Pool;
  /** Like `pool.apply`, and checks that exactly one callback runs, once. */
  apply: Pool['apply'];
  /** What the pool was made with. Its `crashRetries` outlast every fault. */
  module: string;
  options: PoolOptions;
  /** A folder of the round's, which outlives the program. */
  folder: string;
  /** Whether the program has been killed before. A result may then come from the journal, without events or output. */
  resumed: boolean;
}
