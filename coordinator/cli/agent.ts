import { existsSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import type { CommandModule } from 'yargs';
import { parseDestination } from '../../shared/address.js';
import { usableCores } from '../../shared/cores.js';
import { UsageError } from '../../shared/usage-error.js';
import {
  LIST_FLAG,
  pairsOf,
  parseCount,
  parseDuration,
  requiredToken,
  switchOf,
  TEXT_FLAG,
  TOKEN_FLAG,
  textOf,
} from './flag-values.js';
import { INTERRUPTED } from './supervise.js';

function directory(path: string): string {
  if (existsSync(path) && statSync(path).isDirectory()) return resolve(path);
  throw new UsageError(`--dir must be a folder, and ${resolve(path)} is not`);
}

/** Aborts at the first signal, with its name. The second ends this process, and the guard then its workers. */
function onStopSignals(): AbortSignal {
  const controller = new AbortController();
  const onSignal = (signal: NodeJS.Signals): void => {
    if (controller.signal.aborted) process.exit(INTERRUPTED);
    controller.abort(signal);
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  return controller.signal;
}

export const agentCommand: CommandModule = {
  command: 'agent <address..>',
  describe: "Lend this machine's cores to a coordinator, run after run",
  builder: (yargs) =>
    yargs
      .positional('address', { type: 'string', describe: "The coordinator's HOST:PORT, or those of several" })
      .options({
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
        grace: { ...TEXT_FLAG, describe: 'How long to keep workers warm without a coordinator. Default: 5m' },
        once: { type: 'boolean', describe: 'Exit after one run' },
        ...TOKEN_FLAG,
      })
      .example('$0 agent coordinator-host:7700', 'With the token in WARMPOOL_TOKEN')
      .example('$0 agent host:7700 host:7701', 'For two programs at once')
      .example(
        "$0 agent host:7700 --workers 4 --label gpu=a100 --worker-env 'CUDA_VISIBLE_DEVICES={slot}'",
        'A device for each worker',
      )
      .epilogue('Each flag also has a variable, such as WARMPOOL_WORKER_ENV for --worker-env.'),
  async handler(argv) {
    const workers = textOf(argv, 'workers');
    const options = {
      endpoints: [...new Set(argv.address as string[])].map((each) => parseDestination(each, 'ADDRESS')),
      workers: workers === undefined ? usableCores() : parseCount('workers', workers, 1),
      name: textOf(argv, 'name') ?? hostname(),
      host: hostname(),
      labels: pairsOf(argv, 'label'),
      workerEnv: pairsOf(argv, 'worker-env'),
      dir: directory(textOf(argv, 'dir') ?? '.'),
      graceMs: parseDuration('grace', textOf(argv, 'grace') ?? '5m'),
      once: switchOf(argv, 'once'),
      token: requiredToken(argv),
    };
    const leave = onStopSignals();
    const { serve } = await import('../../agent/serve.js');
    await serve(options, leave);
    process.exit(0);
  },
};
