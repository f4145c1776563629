// A worker that is on its way out cannot go while parents wait in it, and their children may have no other.
import type { WorkerRecord } from '../agent-record.js';
import type { Fleet } from '../fleet.js';
import { type Placement, sizeOf } from '../placement.js';
import { firstOf, satisfies, type TaskRecord } from '../task-record.js';

/** Takes out the next task for a retiring worker that has waiting parents: one that they may be waiting for. */
export function overtimeFor(
  worker: WorkerRecord,
  placement: Placement,
  crowded: boolean,
): TaskRecord | undefined {
  const { agent, affinityGroup, info } = worker;
  const bound = affinityGroup.queue;
  const [needed, ...rest] = bound.extract(
    ({ spec, policy }) => spec.depth !== undefined || policy.limit !== undefined,
  );
  for (const task of rest) bound.push(task);
  if (needed) return needed;

  const fit = !worker.unfit && !agent.aside.has(info.slot);
  const queues = [...placement.backlogs.values()].flatMap((backlog) => {
    if (!satisfies(info.labels, backlog.requires)) return [];
    const { nested, admitted, retries } = backlog;
    const served = placement.workersFor(backlog).some(({ usable, state }) => usable && state !== 'lazy');
    const children = crowded ? [] : [nested];
    return served ? (fit ? children : []) : [...children, admitted, retries];
  });
  return firstOf(queues)?.queue?.pop();
}

/**
 * An agent that leaves finishes its parents. But while tasks wait that no other agent can run, it gives them back,
 * since they may be waiting for those, and its replacement may come only once it has gone. Call now and then.
 */
export function releaseStranded(fleet: Fleet, placement: Placement): void {
  const leaving = [...fleet.agents.values()].filter(
    ({ state, waiting }) => state === 'leaving' && waiting.size > 0,
  );
  if (leaving.length === 0) return;
  const unserved = [...placement.backlogs.values()].some(
    (backlog) =>
      sizeOf(backlog) > 0 && !placement.workersFor(backlog).some(({ agent }) => agent.state === 'serving'),
  );
  if (!unserved) return;
  for (const agent of leaving)
    for (const task of agent.waiting.keys()) if (!task.spec.atMostOnce) agent.cancel(task.ticket);
}
