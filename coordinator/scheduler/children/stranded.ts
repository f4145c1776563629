import type { AgentRecord } from '../agent-record.js';
import type { Fault } from '../fault.js';
import type { Fleet } from '../fleet.js';
import { type Placement, sizeOf } from '../placement.js';
import type { TaskRecord } from '../task-record.js';

/** A parent that cannot run again first waits this long for another agent. */
const PATIENCE_MS = 30_000;

/**
 * An agent that leaves finishes its parents. But while tasks wait that no other agent can run, it gives them up,
 * since they may be waiting for those, and its replacement may come only once it has gone.
 */
export class Stranded {
  private readonly since = new WeakMap<AgentRecord, number>();

  /** Call now and then. */
  check(fleet: Fleet, placement: Placement, fail: (task: TaskRecord, fault: Fault) => void): void {
    const leaving = [...fleet.agents.values()].filter(
      ({ state, waiting }) => state === 'leaving' && waiting.size > 0,
    );
    if (leaving.length === 0) return;
    const unserved = [...placement.backlogs.values()].some(
      (backlog) =>
        sizeOf(backlog) > 0 && !placement.workersFor(backlog).some(({ agent }) => agent.state === 'serving'),
    );
    for (const agent of leaving) {
      if (!unserved || !this.since.has(agent)) this.since.set(agent, fleet.clock);
      if (!unserved) continue;
      const overdue = fleet.clock - (this.since.get(agent) as number) >= PATIENCE_MS;
      const reason = `was lost with agent ${agent.hello.name}, which was leaving while no other could run the waiting tasks`;
      for (const task of agent.waiting.keys()) {
        if (!task.spec.atMostOnce) agent.cancel(task.ticket);
        else if (overdue) fail(task, { kind: 'lost', reason });
      }
    }
  }
}
