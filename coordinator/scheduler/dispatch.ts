import { hasFiles } from '../../shared/codec/index.js';
import type { PriorityQueue } from '../../shared/priority-queue.js';
import type { Call } from '../../shared/protocol/messages.js';
import { isQueueOrEvent, runsBefore } from '../../shared/protocol/tasks.js';
import type { AgentRecord, WorkerRecord } from './agent-record.js';
import { Elsewhere } from './elsewhere.js';
import type { Nearness } from './files/nearness.js';
import type { Fleet } from './fleet.js';
import type { Patience } from './patience.js';
import type { Backlog, Placement } from './placement.js';
import { satisfies, type TaskRecord } from './task-record.js';
import type { Trials } from './trials.js';
import { waiveIsolation } from './verdict.js';

/** An agent gets no task early while it holds this much in arguments. */
const MAX_EARLY_BYTES = 16 * 1024 * 1024;
/** How many placed tasks a worker is sent beyond those that it can run. */
const MAX_EARLY_PLACED = 256;
/** How many retries that wait for other agents may be passed over in search of one that can go. */
const MAX_PASSED_RETRIES = 64;

/** How long a suspect waits for an agent whose tasks may in turn be waiting for the suspect. */
const MAX_CLEARING_MS = 30_000;

function mayGoEarly(task: TaskRecord, agent: AgentRecord): boolean {
  return !task.spec.atMostOnce && agent.bytes < MAX_EARLY_BYTES;
}

function hasRoom(agent: AgentRecord, task: TaskRecord, limit: 'lanes' | 'window'): boolean {
  const { load, capacity } = agent;
  return load < capacity[limit] && (load < capacity.lanes + capacity.coldLanes || mayGoEarly(task, agent));
}

function firstOf(queues: readonly PriorityQueue<TaskRecord>[]): TaskRecord | undefined {
  let task: TaskRecord | undefined;
  for (const queue of queues) {
    const first = queue.peek();
    if (first && (!task || runsBefore(first, task))) task = first;
  }
  return task;
}

/** Decides which waiting task goes to which agent. Its cost follows the work, not the size of the fleet. */
export class Dispatch {
  private readonly fleet: Fleet;
  private readonly placement: Placement;
  private readonly nearness: Nearness;
  private readonly trials: Trials;
  private readonly elsewhere: Elsewhere;
  private readonly concurrency: number;
  /** The agents that could start a task at once, and those with room in their window; longest waiting first. */
  private readonly free = new Set<AgentRecord>();
  private readonly roomy = new Set<AgentRecord>();
  /** Gets no more work, so that it empties for a task that must run alone. */
  private clearing: AgentRecord | undefined;

  constructor(
    fleet: Fleet,
    placement: Placement,
    nearness: Nearness,
    trials: Trials,
    patience: Patience,
    concurrency: number,
  ) {
    this.nearness = nearness;
    this.fleet = fleet;
    this.placement = placement;
    this.trials = trials;
    this.elsewhere = new Elsewhere(fleet, trials, patience);
    this.concurrency = concurrency;
  }

  /** Call after an agent's load, capacity or availability has changed. */
  reconsider(agent: AgentRecord): void {
    const { available, load, capacity } = agent;
    if (available && load < capacity.lanes) this.free.add(agent);
    else this.free.delete(agent);
    if (available && load < capacity.window) this.roomy.add(agent);
    else this.roomy.delete(agent);
  }

  /** A task that uses a queue or an event may depend on others, so it cannot keep an agent to itself. */
  noteCall(agent: AgentRecord, call: Call, task: TaskRecord | undefined): void {
    agent.hasCalled = true;
    if (task?.ticket !== agent.exclusive || !isQueueOrEvent(call)) return;
    agent.exclusive = 0;
    waiveIsolation(task);
  }

  /** Returns when to come back. */
  run(now: number): number {
    this.clearing = undefined;
    const backlogs: Backlog[] = [];
    const retrying: Backlog[] = [];
    for (const backlog of this.placement.backlogs.values()) {
      if (backlog.isolated.size > 0) this.isolate(backlog, now);
      if (backlog.isolated.size === 0) backlog.clearingSince = undefined;
      if (backlog.open.size > 0) backlogs.push(backlog);
      if (backlog.retries.size > 0) retrying.push(backlog);
    }
    for (const worker of this.placement.toFeed) this.feed(worker);
    const next = this.trials.size > 0 ? this.trials.advance(now, this.probe) : Infinity;
    for (const backlog of retrying) this.retry(backlog, backlog.open.peek()?.spec.priority, now);
    // Every idle worker gets a task before any gets one early.
    this.spread(this.free, 'lanes', backlogs);
    this.spread(this.roomy, 'window', backlogs);
    for (const backlog of retrying) this.retry(backlog, undefined, now);
    this.nearness.recall(this.free);
    return next;
  }

  private takes(agent: AgentRecord, task?: TaskRecord): boolean {
    if (task && hasFiles(task.args) && !this.nearness.refusals.allow(agent)) return false;
    return agent.available && agent !== this.clearing;
  }

  /** A retry is never a probe, since it may have no attempt to spare. */
  private readonly probe = (worker: WorkerRecord, backlogs: readonly Backlog[]): void => {
    const task = firstOf(backlogs.map(({ open }) => open));
    if (!task || !this.takes(worker.agent, task)) return;
    task.queue?.pop();
    worker.agent.assign(task, worker);
  };

  /** Retries go ahead of other tasks, unless those have a higher `priority`. */
  private retry({ retries, requires }: Backlog, priority: number | undefined, now: number): void {
    const passed: TaskRecord[] = [];
    while (this.roomy.size > 0 && passed.length < MAX_PASSED_RETRIES) {
      const task = retries.peek();
      if (!task || task.spec.priority < (priority ?? -Infinity)) break;
      retries.pop();
      const agents = [...this.free, ...this.roomy].filter(
        (agent) =>
          this.takes(agent, task) &&
          satisfies(agent.hello.labels, requires) &&
          hasRoom(agent, task, 'window'),
      );
      const route = this.elsewhere.route(task, agents, now);
      if (route && this.takes(route.agent, task)) {
        route.agent.assign(task, route.worker, route.avoid);
        this.reconsider(route.agent);
      } else passed.push(task);
    }
    for (const task of passed) retries.push(task);
  }

  private spread(agents: Set<AgentRecord>, limit: 'lanes' | 'window', backlogs: readonly Backlog[]): void {
    const served: AgentRecord[] = [];
    for (const agent of agents) {
      if (backlogs.every((backlog) => backlog.open.size === 0)) break;
      const before = agent.load;
      const matching = backlogs
        .filter((backlog) => satisfies(agent.hello.labels, backlog.requires))
        .map(({ open }) => open);
      if (this.takes(agent)) this.fill(agent, limit, matching);
      if (agent.load > before) served.push(agent);
    }
    for (const agent of served) {
      if (agents.size > 1) agents.delete(agent);
      this.reconsider(agent);
    }
  }

  private fill(
    agent: AgentRecord,
    limit: 'lanes' | 'window',
    queues: readonly PriorityQueue<TaskRecord>[],
  ): void {
    for (let task = firstOf(queues); task && hasRoom(agent, task, limit); task = firstOf(queues)) {
      if (!hasFiles(task.args)) {
        task.queue?.pop();
        agent.assign(task, undefined);
      } else if (!this.assignNear(agent, limit, task.queue as PriorityQueue<TaskRecord>)) return;
    }
  }

  /** For a queue whose first task has files. Returns whether any task went out. */
  private assignNear(
    agent: AgentRecord,
    limit: 'lanes' | 'window',
    queue: PriorityQueue<TaskRecord>,
  ): boolean {
    const match = this.nearness.match(
      agent,
      queue,
      (other, task) => other !== this.clearing && hasRoom(other, task, limit),
    );
    match?.agent.assign(match.task, undefined);
    if (match && match.agent !== agent) this.reconsider(match.agent);
    return match !== undefined;
  }

  private feed(worker: WorkerRecord): void {
    const { agent, pinned, affinityGroup, state } = worker;
    if (pinned.size + affinityGroup.queue.size === 0 && state !== 'retiring')
      this.placement.toFeed.delete(worker);
    if (!this.takes(agent)) return;
    const queues = state === 'retiring' ? [pinned] : [pinned, affinityGroup.queue];
    while (worker.assigned < this.concurrency + MAX_EARLY_PLACED) {
      const task = firstOf(queues);
      if (!task || (worker.assigned >= this.concurrency && !mayGoEarly(task, agent))) return;
      task.queue?.pop();
      agent.assign(task, worker);
    }
  }

  private isolate(backlog: Backlog, now: number): void {
    for (let task = backlog.isolated.peek(); task; task = backlog.isolated.peek()) {
      const { affinity } = task.policy;
      const worker = affinity === undefined ? undefined : this.placement.bind(affinity, backlog);
      // It has to be fed its last pinned tasks, so its agent cannot be cleared yet.
      if (worker?.state === 'retiring') return;
      let chosen: AgentRecord | undefined;
      for (const agent of worker ? [worker.agent] : this.fleet.agents.values()) {
        const usable = agent.workers.some(({ state }) => state === 'ready' || state === 'lazy');
        if (!agent.available || !usable || !satisfies(agent.hello.labels, backlog.requires)) continue;
        if (!chosen || agent.tickets.size < chosen.tickets.size) chosen = agent;
      }
      if (!chosen) return;
      backlog.clearingSince ??= now;
      const empty = chosen.tickets.size === 0 && chosen.capacity.window > 0;
      if (!empty && !(chosen.hasCalled && now - backlog.clearingSince >= MAX_CLEARING_MS)) {
        this.clearing ??= chosen;
        return;
      }
      backlog.isolated.pop();
      if (!empty) {
        waiveIsolation(task);
        this.placement.place(task);
        continue;
      }
      backlog.clearingSince = undefined;
      chosen.assign(task, worker);
      chosen.exclusive = task.ticket;
    }
  }
}
