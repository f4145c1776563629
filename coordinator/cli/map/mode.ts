import { isUtf8 } from 'node:buffer';
import { resolve } from 'node:path';
import { packageFile } from '../../../shared/package-file.js';
import { messageOf, UsageError } from '../../../shared/usage-error.js';
import { say } from '../../monitor/say.js';
import type { MapFlags } from './flags.js';
import type { Input } from './input/input.js';
import { markLocalWorkers } from './tasks/local.js';
import type { Job } from './tasks/module.js';
import { pack } from './tasks/shipped.js';
import { Template } from './template/template.js';
import { toJson } from './to-json.js';

/** All that differs between `--task`, `--command` and `--backend`. */
export interface Mode {
  readonly module: string;
  readonly task: string;
  readonly poolOptions: { readonly data?: Job; readonly files?: string[] };
  /** Equal for two runs only if one may use the other's results. */
  readonly identity: string;
  /** The task's argument. It may throw UnfitInput. */
  argument(input: Input): unknown;
  /** A result as stdout shows it. */
  plain(value: unknown): string | Uint8Array;
  /** A result as the members of a record. */
  members(value: unknown): object;
}

export function chooseMode(flags: MapFlags): Mode {
  const given = (['task', 'command', 'backend'] as const).filter((flag) => flags[flag] !== undefined);
  const [flag] = given;
  if (flag === undefined || given.length > 1) {
    throw new UsageError(
      "Give exactly one of --task MODULE#NAME, --command 'TEMPLATE' and --backend 'COMMAND'.",
    );
  }
  const text = flags[flag] ?? '';
  if (text.trim() === '') throw new UsageError(`--${flag} is empty.`);
  if (flags.pty && flag !== 'backend') throw new UsageError('--pty goes with --backend.');
  if (flags.ready !== undefined && flag !== 'backend') throw new UsageError('--ready goes with --backend.');
  return { task: taskMode, command: commandMode, backend: backendMode }[flag](text, flags);
}

function taskMode(text: string, flags: MapFlags): Mode {
  const [, path, task] = /^(.+)#([^#/]+)$/.exec(text) ?? [];
  if (!path || !task)
    throw new UsageError(`--task needs MODULE#NAME, such as tasks.ts#score, not "${text}".`);
  return {
    module: resolve(path),
    task,
    poolOptions: { files: (flags.ship ?? []).map((file) => resolve(file)) },
    identity: `task ${resolve(path)}#${task}`,
    argument: ({ value }) => value,
    plain: (value) => `${toJson(value)}\n`,
    members: (value) => ({ value: value ?? null }),
  };
}

function commandMode(text: string, flags: MapFlags): Mode {
  const template = new Template(text, say);
  return {
    ...builtIn(flags),
    task: 'command',
    identity: `command ${text}`,
    argument: (input) => template.render(input),
    plain: (value) => value as Buffer,
    members(value) {
      const bytes = value as Buffer;
      return isUtf8(bytes)
        ? { value: bytes.toString() }
        : { value: bytes.toString('base64'), encoding: 'base64' };
    },
  };
}

function backendMode(text: string, flags: MapFlags): Mode {
  return {
    ...builtIn(flags),
    task: 'request',
    identity: flags.ready === undefined ? `backend ${text}` : `backend ${text}\0${flags.ready}`,
    argument: ({ json, value }) => json ?? value,
    plain: (value) => `${value as string}\n`,
    members: (value) => ({ value }),
  };
}

function builtIn(flags: MapFlags): Pick<Mode, 'module' | 'poolOptions'> {
  markLocalWorkers();
  const data: Job = {
    files: pack(flags.ship ?? []),
    backend: flags.backend,
    pty: flags.pty ?? false,
    ready: flags.ready === undefined ? undefined : readyPattern(flags.ready),
  };
  return { module: packageFile('dist/map-tasks.js'), poolOptions: { data } };
}

function readyPattern(text: string): RegExp {
  if (text === '') throw new UsageError('--ready is empty.');
  try {
    return new RegExp(text);
  } catch (error) {
    throw new UsageError(`--ready needs a regular expression, such as '^loaded$'. ${messageOf(error)}`);
  }
}
