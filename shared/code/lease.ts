// A lease is an empty file, named ENTRY.MACHINE.PID.NONCE, that keeps a cache entry from being evicted.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readlinkSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../usage-error.js';
import { hashOf } from './archive.js';

const LEASES = 'leases';
/** A home folder may be shared with machines whose processes cannot be seen from here. */
const FOREIGN_LEASE_MS = 7 * 24 * 3600 * 1000;

export function nonce(): string {
  return randomBytes(6).toString('hex');
}

/** Gives the function that ends the lease. */
export function takeLease(root: string, name: string): () => void {
  const path = join(root, LEASES, [name, machine(), process.pid, nonce()].join('.'));
  mkdirSync(join(root, LEASES), { recursive: true, mode: 0o700 });
  // Reading them clears away those of processes that were killed.
  leasedNames(root);
  writeFileSync(path, '');
  return () => discard(path);
}

/** The entries that live processes hold. Leases of dead ones are removed on the way. */
export function leasedNames(root: string): Set<string> {
  const names = new Set<string>();
  const here = machine();
  for (const lease of readdirSync(join(root, LEASES))) {
    const [name = '', where, pid] = lease.split('.');
    const path = join(root, LEASES, lease);
    if (where === here ? isRunning(Number(pid)) : isRecent(path)) names.add(name);
    else discard(path);
  }
  return names;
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
