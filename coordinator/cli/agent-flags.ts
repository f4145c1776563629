// What describes an agent, on its own command line and in a line of `--ssh-file` alike.
import { existsSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import type { ServeOptions } from '../../agent/serve.js';
import { DEFAULT_CACHE_BYTES } from '../../shared/cache/room.js';
import { usableCores } from '../../shared/cores.js';
import { UsageError } from '../../shared/usage-error.js';
import {
  LIST_FLAG,
  pairsOf,
  parseCount,
  parseDuration,
  parseSize,
  TEXT_FLAG,
  textOf,
} from './flag-values.js';
import { INTERRUPTED } from './supervise.js';

export const agentFlags = {
  workers: { ...TEXT_FLAG, describe: 'How many worker processes. Default: the usable cores' },
  name: { ...TEXT_FLAG, describe: 'Default: the host name' },
  label: { ...LIST_FLAG, describe: "NAME=VALUE, for tasks' `requires`; repeatable" },
  'worker-env': {
    ...LIST_FLAG,
    describe: "NAME=VALUE for workers, with {slot} as each one's number; repeatable",
  },
  dir: {
    ...TEXT_FLAG,
    describe: 'Where workers run, and find packages that are not shipped. Default: here',
  },
  'cache-size': { ...TEXT_FLAG, describe: 'How much disk to use for packages and files. Default: 10GiB' },
  grace: { ...TEXT_FLAG, describe: 'How long to keep workers warm without a coordinator. Default: 5m' },
} as const;

export function agentOptionsOf(argv: object): Omit<ServeOptions, 'endpoints' | 'once' | 'token'> {
  const workers = textOf(argv, 'workers');
  const cacheSize = textOf(argv, 'cache-size');
  return {
    workers: workers === undefined ? usableCores() : parseCount('workers', workers, 1),
    name: textOf(argv, 'name') ?? hostname(),
    host: hostname(),
    labels: pairsOf(argv, 'label'),
    workerEnv: pairsOf(argv, 'worker-env'),
    dir: directory(textOf(argv, 'dir') ?? '.'),
    cacheBytes: cacheSize === undefined ? DEFAULT_CACHE_BYTES : parseSize('cache-size', cacheSize),
    graceMs: parseDuration('grace', textOf(argv, 'grace') ?? '5m'),
  };
}

function directory(path: string): string {
  if (existsSync(path) && statSync(path).isDirectory()) return resolve(path);
  throw new UsageError(`--dir must be a folder, and ${resolve(path)} is not`);
}

/** Aborts at the first signal, with its name. The second ends this process, and the guard then its workers. */
export function onStopSignals(): AbortSignal {
  const controller = new AbortController();
  const onSignal = (signal: NodeJS.Signals): void => {
    if (controller.signal.aborted) process.exit(INTERRUPTED);
    controller.abort(signal);
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  return controller.signal;
}
