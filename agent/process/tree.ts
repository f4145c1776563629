import { readdirSync, readFileSync } from 'node:fs';

/** In the environment of a worker, and so of everything that it starts. */
export const WORKER_ID_VARIABLE = 'WARMPOOL_WORKER_ID';

export interface Tree {
  /** The worker's pid, which is also its process group. */
  readonly pid: number;
  readonly workerId: string;
}

function kill(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has ended already.
  }
}

function read<Content>(get: () => Content, fallback: Content): Content {
  try {
    return get();
  } catch {
    return fallback;
  }
}

/**
 * Kills workers and all that they started. A process that has left its worker's group, as browsers and
 * terminals do, is found on Linux by the worker's id in its environment.
 */
export function killTrees(trees: readonly Tree[]): void {
  for (const { pid } of trees) kill(-pid);
  const marks = trees.map(({ workerId }) => `${WORKER_ID_VARIABLE}=${workerId}\0`);
  const killed = new Set<string>();
  // One may fork while the list is read, so look again until nothing new turns up.
  for (let found = marks.length > 0, round = 0; found && round < 20; round++) {
    found = false;
    for (const pid of read(() => readdirSync('/proc'), [])) {
      if (!/^\d+$/.test(pid) || killed.has(pid)) continue;
      const environment = read(() => readFileSync(`/proc/${pid}/environ`, 'latin1'), '');
      if (!marks.some((mark) => environment.includes(mark))) continue;
      kill(Number(pid));
      killed.add(pid);
      found = true;
    }
  }
}
