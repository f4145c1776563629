// Keeps the number of waiting parents in proportion to the depth of their trees.
import { MAX_DEPTH } from '../../../shared/protocol/tasks.js';
import type { Fleet } from '../fleet.js';
import type { Backlog } from '../placement.js';
import { enqueue } from '../task-record.js';

/** Beyond one chain of the greatest depth, this many tasks may wait for each lane. */
const WAITING_PER_LANE = 64;

/**
 * While too many tasks wait, only those may start that are deeper than them all, which the deepest need in order
 * to finish. Moves these to `admitted`, and returns whether no others may start.
 */
export function admitDeepest(fleet: Fleet, backlogs: Iterable<Backlog>, concurrency: number): boolean {
  let waiting = 0;
  for (const agent of fleet.agents.values()) waiting += agent.waiting.size;
  if (waiting < MAX_DEPTH + WAITING_PER_LANE * fleet.workers.size * concurrency) return false;
  let deepest = 0;
  for (const agent of fleet.agents.values())
    for (const { spec } of agent.waiting.keys()) deepest = Math.max(deepest, spec.depth ?? 0);
  for (const { nested, admitted } of backlogs) {
    for (let task = nested.peek(); task && (task.spec.depth ?? 0) > deepest; task = nested.peek()) {
      nested.pop();
      enqueue(admitted, task);
    }
  }
  return true;
}
