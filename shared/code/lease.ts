// A lease is an empty file, named HASH.MACHINE.PID.NONCE, that keeps a cache entry from being evicted.
import { mkdirSync, readdirSync, readlinkSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../usage-error.js';
import { hashOf } from './archive.js';

export const LEASES = 'leases';
/** A home folder may be shared with machines whose processes cannot be seen from here. */
const FOREIGN_LEASE_MS = 7 * 24 * 3600 * 1000;

export interface Lease {
  /** Unique, and begins with the hash. */
  readonly name: string;
  release(): void;
}

export function takeLease(root: string, hash: string): Lease {
  const name = [hash, machine(), process.pid, Math.random().toString(36).slice(2)].join('.');
  const path = join(root, LEASES, name);
  mkdirSync(join(root, LEASES), { recursive: true, mode: 0o700 });
  writeFileSync(path, '');
  return { name, release: () => discard(path) };
}

/** The hashes that live processes hold. Leases of dead ones are removed on the way. */
export function leasedHashes(root: string): Set<string> {
  const hashes = new Set<string>();
  const here = machine();
  for (const name of readdirSync(join(root, LEASES))) {
    const [hash = '', where, pid] = name.split('.');
    const path = join(root, LEASES, name);
    if (where === here ? isRunning(Number(pid)) : isRecent(path)) hashes.add(hash);
    else discard(path);
  }
  return hashes;
}

/** Removes what can be removed: housekeeping never fails a run. */
export function discard(path: string): void {
  try {
    rmSync(path, { recursive: true, force: true });
  } catch {
    // The next sweep tries again.
  }
}

/** Names the space in which a process id has its meaning. */
function machine(): string {
  let namespace = '';
  try {
    namespace = readlinkSync('/proc/self/ns/pid');
  } catch {
    // Only Linux has them.
  }
  return hashOf(hostname() + namespace).slice(0, 12);
}

function isRunning(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

function isRecent(path: string): boolean {
  return Date.now() - (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0) < FOREIGN_LEASE_MS;
}
