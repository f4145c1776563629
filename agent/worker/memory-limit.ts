import { monotonicMs } from '../../shared/clock.js';
import { MIB } from '../process/memory.js';
import { memoryOfTrees } from '../process/tree.js';

/** Finding the subprocesses takes a look at every process, so it gets no more than this part of the time. */
const LOOKING_PART = 0.05;

/**
 * Gives the test, for after each task, of whether this worker is to be replaced. `ownMb` limits its own process,
 * and `treeMb` that with its subprocesses. 0 is no limit.
 */
export function memoryLimit(workerId: string, ownMb: number, treeMb: number): () => boolean {
  const ownBytes = Math.min(ownMb || Infinity, treeMb || Infinity) * MIB;
  if (ownBytes === Infinity) return () => false;
  const tree = { pid: process.pid, workerId };
  let lookAt = treeMb > 0 ? 0 : Infinity;
  return () => {
    if (process.memoryUsage.rss() > ownBytes) return true;
    const now = monotonicMs();
    if (now < lookAt) return false;
    const bytes = memoryOfTrees([tree]).get(tree) as number;
    lookAt = now + (monotonicMs() - now) / LOOKING_PART;
    return bytes > treeMb * MIB;
  };
}
