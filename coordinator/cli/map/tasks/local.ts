/**
 * Tells local workers apart through their environment. The pool's `data` cannot, since it must be the same at
 * each start for a journal to resume.
 */
const VARIABLE = '_WARMPOOL_MAP_PID';

/** For the coordinator, before it starts any worker. */
export function markLocalWorkers(): void {
  process.env[VARIABLE] = String(process.pid);
}

export function isLocalWorker(): boolean {
  return process.env[VARIABLE] === String(process.ppid);
}
