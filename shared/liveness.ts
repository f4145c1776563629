// Whether the process that left something on disk is still there.
import { readlinkSync } from 'node:fs';
import { codeOf } from './usage-error.js';

/** Names the space in which a process id has its meaning. Its modules load late, since workers never need them. */
export function pidSpace(): string {
  let namespace = '';
  try {
    namespace = readlinkSync('/proc/self/ns/pid');
  } catch {
    // Only Linux has them.
  }
  const hash = process.getBuiltinModule('node:crypto').createHash('sha256');
  return hash
    .update(process.getBuiltinModule('node:os').hostname())
    .update(namespace)
    .digest('hex')
    .slice(0, 12);
}

export function isRunning(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}
