import type { Overrides } from '../pool/options/overrides.js';
import {
  LIST_FLAG,
  parseCount,
  TEXT_FLAG,
  TOKEN_FLAG,
  textOf,
  tokenFromFile,
  variablesOf,
} from './flag-values.js';

const group = 'The pool (each also as a variable, such as WARMPOOL_LISTEN):';

/** The flags that `run` and `map` share. */
export const poolFlags = {
  listen: { ...TEXT_FLAG, group, describe: 'HOST:PORT for agents to dial' },
  workers: { ...TEXT_FLAG, group, describe: 'Local workers; 0 for agents only. Default: the usable cores' },
  journal: { ...TEXT_FLAG, group, describe: 'Keep finished tasks in this folder, and continue from it' },
  dashboard: { ...TEXT_FLAG, group, describe: 'HOST:PORT of the live page, /metrics and /healthz' },
  env: { ...LIST_FLAG, group, describe: 'NAME=VALUE for every worker, or NAME to pass on yours; repeatable' },
  'token-file': { ...TOKEN_FLAG['token-file'], group },
} as const;

export function optionsOf(argv: object): Overrides['options'] {
  const workers = textOf(argv, 'workers');
  const options = {
    listen: textOf(argv, 'listen'),
    workers: workers === undefined ? undefined : parseCount('workers', workers, 0),
    journal: textOf(argv, 'journal'),
    dashboard: textOf(argv, 'dashboard'),
    env: variablesOf(argv, 'env'),
    token: tokenFromFile(argv),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}
