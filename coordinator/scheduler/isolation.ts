// Finds a suspect an agent to itself.
import type { AgentRecord } from './agent-record.js';
import type { Fleet } from './fleet.js';
import type { Backlog, Placement } from './placement.js';
import { satisfies, type TaskRecord } from './task-record.js';
import { waiveIsolation } from './verdict.js';

/** How long a suspect waits for an agent whose tasks may in turn be waiting for the suspect. */
const MAX_CLEARING_MS = 30_000;

/** Hands out the backlog's suspects as far as agents are empty. Gives the agent that has to empty for the next. */
export function isolate(
  fleet: Fleet,
  placement: Placement,
  backlog: Backlog,
  takes: (agent: AgentRecord, task: TaskRecord) => boolean,
  now: number,
): AgentRecord | undefined {
  for (let task = backlog.isolated.peek(); task; task = backlog.isolated.peek()) {
    const { affinity } = task.policy;
    const worker = affinity === undefined ? undefined : placement.bind(affinity, backlog);
    // It has to be fed its last pinned tasks, so its agent cannot be cleared yet.
    if (worker?.state === 'retiring' && worker.waiting === 0) return undefined;
    let chosen: AgentRecord | undefined;
    for (const agent of worker ? [worker.agent] : fleet.agents.values()) {
      const usable =
        agent.waiting.size > 0 || agent.workers.some(({ state }) => state === 'ready' || state === 'lazy');
      if (!takes(agent, task) || !usable || !satisfies(agent.hello.labels, backlog.requires)) continue;
      if (!chosen || agent.tickets.size < chosen.tickets.size) chosen = agent;
    }
    if (!chosen) return undefined;
    backlog.clearingSince ??= now;
    const empty = chosen.tickets.size === 0 && chosen.capacity.window > 0;
    const hopeless =
      chosen.waiting.size > 0 || (chosen.hasCalled && now - backlog.clearingSince >= MAX_CLEARING_MS);
    if (!empty && !hopeless) return chosen;
    backlog.isolated.pop();
    if (!empty) {
      waiveIsolation(task);
      placement.place(task);
      continue;
    }
    backlog.clearingSince = undefined;
    chosen.assign(task, worker);
    chosen.exclusive = task.ticket;
  }
  return undefined;
}
