import { type Overrides, type Supervised, setOverrides } from '../overrides.js';
import { say } from '../say.js';
import { parseCount, TEXT_FLAG, TOKEN_FLAG, textOf, tokenFromFile } from './flag-values.js';
import { showProgress } from './progress.js';

const group = 'The pool (each also as a variable, such as WARMPOOL_LISTEN):';

/** The flags that `run` and `map` share. */
export const poolFlags = {
  listen: { ...TEXT_FLAG, group, describe: 'HOST:PORT for agents to dial' },
  workers: { ...TEXT_FLAG, group, describe: 'Local workers; 0 for agents only. Default: the usable cores' },
  journal: { ...TEXT_FLAG, group, describe: 'Keep finished tasks in this folder, and continue from it' },
  dashboard: { ...TEXT_FLAG, group, describe: 'HOST:PORT of the live page, /metrics and /healthz' },
  'token-file': { ...TOKEN_FLAG['token-file'], group },
} as const;

export const INTERRUPTED = 130;
let interrupted = false;

/** After Ctrl-C, the errors that cancelling causes are of no interest. */
export function wasInterrupted(): boolean {
  return interrupted;
}

function optionsOf(argv: object): Overrides['options'] {
  const workers = textOf(argv, 'workers');
  const options = {
    listen: textOf(argv, 'listen'),
    workers: workers === undefined ? undefined : parseCount('workers', workers, 0),
    journal: textOf(argv, 'journal'),
    dashboard: textOf(argv, 'dashboard'),
    token: tokenFromFile(argv),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

/** Applies the flags to every pool that this process makes, shows its progress, and stops it on Ctrl-C. */
export function supervise(argv: object): void {
  const pools = new Map<Supervised, { stop(): void }>();
  setOverrides({
    options: optionsOf(argv),
    onPool: (pool) => {
      if (pool.dashboardUrl) say(`The dashboard is at ${pool.dashboardUrl}`);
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
