// Each process with workers has one private folder for their scratch and for results. It is made at first use.
import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  rmSync,
  unlinkSync,
} from 'node:fs';
import { rm } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { isRunning, pidSpace } from '../liveness.js';
import { codeOf } from '../usage-error.js';
import type { Entry } from './entry.js';

const PREFIX = 'warmpool-files';
const SMALL_BYTES = 1024 * 1024;

let own: string | undefined;
let count = 0;

/** Its path, which ends in PREFIX.MACHINE.PID.NONCE. It goes when this process exits. */
export function workFolder(): string {
  if (own) return own;
  const { tmpdir } = process.getBuiltinModule('node:os');
  const folder = resolve(
    tmpdir(),
    [PREFIX, pidSpace(), process.pid, Math.random().toString(36).slice(2)].join('.'),
  );
  process.once('exit', () => removeNow(folder));
  own = folder;
  return folder;
}

/** Makes a work folder unless it is there, and then clears away those of processes that were killed. */
export function makeWorkFolder(folder: string): void {
  if (mkdirSync(folder, { recursive: true, mode: 0o700 }) !== undefined) sweepBeside(folder);
  else if (!isOwn(folder)) throw new Error(`${folder} belongs to another user`);
}

/** A new, empty folder in this process's work folder. */
export function freshFolder(): string {
  const folder = freshPath();
  makeWorkFolder(workFolder());
  mkdirSync(folder);
  return folder;
}

/** A path in this process's work folder that nothing has had yet. */
export function freshPath(): string {
  return join(workFolder(), String(++count));
}

/** Removes what can be removed: housekeeping never fails a task. */
export function removeNow(path: string): void {
  for (const prepare of [(): void => {}, unlock]) {
    try {
      prepare(path);
      return rmSync(path, { recursive: true, force: true });
    } catch {
      // A task may have left a read-only folder.
    }
  }
}

/** The path is gone at once, and its contents in the background. */
export function removeSoon(path: string): void {
  const aside = `${path}-gone`;
  try {
    renameSync(path, aside);
  } catch (error) {
    // A full disk may have no room for the new name.
    if (codeOf(error) !== 'ENOENT') removeNow(path);
    return;
  }
  rm(aside, { recursive: true, force: true }).catch(() => removeNow(aside));
}

/** Removes the folder that holds only this entry. For one small file, threads would cost more than the work. */
export function removeWithFolder({ path, bytes = 0 }: Entry): void {
  if (bytes > SMALL_BYTES) return removeSoon(dirname(path));
  try {
    if (existsSync(path)) unlinkSync(path);
    rmdirSync(dirname(path));
  } catch {
    removeSoon(dirname(path));
  }
}

function unlock(folder: string): void {
  if (!lstatSync(folder).isDirectory()) return;
  chmodSync(folder, 0o700);
  for (const name of readdirSync(folder)) unlock(join(folder, name));
}

function sweepBeside(folder: string): void {
  const [, machine] = basename(folder).split('.');
  try {
    for (const name of readdirSync(dirname(folder))) {
      const [prefix, where, pid] = name.split('.');
      const other = join(dirname(folder), name);
      if (prefix === PREFIX && where === machine && !isRunning(Number(pid)) && isOwn(other))
        removeSoon(other);
    }
  } catch {
    // The temporary folder need not be listable.
  }
}

function isOwn(folder: string): boolean {
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  return stats !== undefined && stats.isDirectory() && stats.uid === process.getuid?.();
}
