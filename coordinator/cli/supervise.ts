import { say } from '../monitor/say.js';
import { type Supervised, setOverrides } from '../pool/options/overrides.js';
import { optionsOf } from './pool-flags.js';
import { showProgress } from './progress.js';
import { INTERRUPTED } from './signals.js';

let interrupted = false;

/** After Ctrl-C, the errors that cancelling causes are of no interest. */
export function wasInterrupted(): boolean {
  return interrupted;
}

/** Applies the flags to every pool that this process makes, shows its progress, and stops it on Ctrl-C. */
export function supervise(argv: object): void {
  const pools = new Map<Supervised, { stop(): void }>();
  let announced: string | undefined;
  setOverrides({
    options: optionsOf(argv),
    onPool: (pool) => {
      if (pool.dashboardUrl && pool.dashboardUrl !== announced)
        say(`The dashboard is at ${pool.dashboardUrl}`);
      announced = pool.dashboardUrl ?? announced;
      const progress = showProgress(pool.view);
      pools.set(pool, progress);
      void pool.ended.then(() => pools.delete(pool) && progress.stop());
      if (interrupted) void pool.interrupt();
    },
  });
  process.on('exit', () => {
    for (const progress of pools.values()) progress.stop();
    if (interrupted) process.exitCode = INTERRUPTED;
  });
  const exit = process.exit.bind(process, INTERRUPTED);
  process.on('SIGINT', () => {
    if (interrupted) exit();
    interrupted = true;
    process.exitCode = INTERRUPTED;
    // A program's usual answer to its cancelled tasks is to throw or to exit. Neither may cut the teardown short.
    process.on('uncaughtException', () => {});
    process.exit = () => {
      throw new Error('The program was interrupted, and ends once its workers are torn down');
    };
    // What is cancelled from here on has not failed.
    for (const progress of pools.values()) progress.stop();
    if (pools.size > 0) say('Interrupted: tearing the workers down. Press Ctrl-C again to stop at once.');
    void Promise.all([...pools.keys()].map((pool) => pool.interrupt())).then(() => setImmediate(exit));
  });
}
