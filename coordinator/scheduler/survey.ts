// Read-only answers about a fleet.

import type { AgentStatus } from '../api/status.js';
import type { Activity } from '../monitor/observer.js';
import type { Fleet } from './fleet.js';

export function agentsOf(fleet: Fleet): AgentStatus[] {
  return [...fleet.agents.values()]
    .filter((agent) => agent.workers.length > 0)
    .map(({ hello: { name, host, labels }, workers }) => ({
      name,
      host,
      labels,
      workers: workers.map(({ info: { id, slot, pid }, state }) => ({ id, slot, pid, state })),
    }));
}

/** Agents do not report each start, so this counts the tasks that they hold and have a ready lane for. */
export function countRunning(fleet: Fleet, concurrency: number): number {
  let running = 0;
  for (const { workers, tickets } of fleet.agents.values()) {
    const lanes =
      workers.filter(({ state }) => state === 'ready' || state === 'retiring').length * concurrency;
    const placed = workers.reduce((excess, { assigned }) => excess + Math.max(0, assigned - concurrency), 0);
    let wanted = -placed;
    for (const task of tickets.values())
      if (task.state !== 'done' && task.id !== 0 && ++wanted >= lanes) break;
    running += Math.max(0, Math.min(lanes, wanted));
  }
  return running;
}

export function activityOf(fleet: Fleet, now: number): Activity[] {
  return [...fleet.agents.values()].flatMap(({ activity, workers, tickets }) => {
    if (!activity) return [];
    const { report, at } = activity;
    return report.slots.flatMap((slot, index) => {
      const task = tickets.get(report.tickets[index] ?? 0);
      const runningMs = (report.runningMs[index] ?? 0) + now - at;
      return task ? [{ workerId: workers[slot]?.info.id ?? '', taskName: task.spec.name, runningMs }] : [];
    });
  });
}
