// The task module behind `--command` and `--backend`. It is built into one file, which travels to agents.
import { spawnSync } from 'node:child_process';
import { type Backend, spawnBackend } from '../../../../agent/worker/index.js';
import type { WorkerInfo } from '../../../../shared/identity.js';
import { isLocalWorker } from './local.js';
import { Shell } from './shell.js';
import { clear, type ShippedFile, unpack } from './shipped.js';

export interface Job {
  readonly files: readonly ShippedFile[];
  readonly backend: string | undefined;
  readonly pty: boolean;
  readonly ready: RegExp | undefined;
}

let cwd: string | undefined;
let clearShipped: (() => void) | undefined;
let shell: Shell | undefined;
let backend: Backend | undefined;

export async function setup(this: { readonly worker: WorkerInfo }, job: Job): Promise<void> {
  // Local workers already have the files around them.
  if (!isLocalWorker() && job.files.length > 0) {
    const directory = unpack(job.files, this.worker.id);
    cwd = directory;
    clearShipped = () => clear(directory, job.files);
  }
  if (job.backend === undefined) return;
  try {
    backend = await spawnBackend('/bin/sh', ['-c', launcher(job.backend)], {
      cwd,
      pty: job.pty,
      ready: job.ready,
    });
  } catch (error) {
    clearShipped?.();
    throw error;
  }
}

export async function teardown(): Promise<void> {
  shell?.close();
  await backend?.[Symbol.asyncDispose]();
  clearShipped?.();
}

export function command(code: string): Promise<Buffer> {
  if (!shell || shell.closed) shell = new Shell(cwd);
  return shell.run(code);
}

export function request(line: string): Promise<string> | undefined {
  return backend?.request(line);
}

/** Fails for a missing program, which would otherwise crash a worker for every input. */
function launcher(code: string): string {
  const program = /^\s*([\w./+-]+)(\s|$)/.exec(code)?.[1];
  if (program === undefined) return code;
  const lookUp = 'found=$(command -v -- "$1") && case $found in */*) test -x "$found" && echo file; esac';
  const { status, stdout } = spawnSync('/bin/sh', ['-c', lookUp, 'sh', program], { cwd });
  if (status !== 0) {
    throw new Error(`${program} was not found, or is not executable. Install it, or send it with --ship.`);
  }
  // A lone program replaces the shell, so that signals reach it.
  const lone = stdout.length > 0 && !/[;&|\n]/.test(code.replace(/'[^']*'|"[^"]*"/g, ''));
  return lone ? `exec ${code}` : code;
}
