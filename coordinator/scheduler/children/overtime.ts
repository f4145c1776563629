// A worker that is on its way out cannot go while parents wait in it, and their children may have no other.
import type { WorkerRecord } from '../agent-record.js';
import type { Placement } from '../placement.js';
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
