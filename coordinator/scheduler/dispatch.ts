import { hasFiles } from '../../shared/codec/index.js';
import type { PriorityQueue } from '../../shared/priority-queue.js';
import type { Call } from '../../shared/protocol/messages.js';
import { isQueueOrEvent, MAX_DEPTH } from '../../shared/protocol/tasks.js';
import type { AgentRecord, WorkerRecord } from './agent-record.js';
import { admitDeepest } from './children/crowding.js';
import { overtimeFor } from './children/overtime.js';
import { Elsewhere } from './elsewhere.js';
import type { Nearness } from './files/nearness.js';
import type { Fleet } from './fleet.js';
import { isolate } from './isolation.js';
import type { Patience } from './patience.js';
import type { Backlog, Placement } from './placement.js';
import { firstOf, satisfies, type TaskRecord } from './task-record.js';
import type { Trials } from './trials.js';
import { waiveIsolation } from './verdict.js';

/** An agent gets no task early while it holds this much in arguments. */
const MAX_EARLY_BYTES = 16 * 1024 * 1024;
/** How many placed tasks a worker is sent beyond those that it can run. */
const MAX_EARLY_PLACED = 256;
/** How many retries that wait for other agents may be passed over in search of one that can go. */
const MAX_PASSED_RETRIES = 64;

/** For each lane, this many waiting children are not handed out early. */
const RESERVED_CHILDREN = 4;

function mayGoEarly(task: TaskRecord, agent: AgentRecord): boolean {
  return !task.spec.atMostOnce && agent.bytes < MAX_EARLY_BYTES;
}

function hasRoom(agent: AgentRecord, task: TaskRecord, limit: 'lanes' | 'window'): boolean {
  const { load, capacity } = agent;
  const most = limit === 'lanes' ? capacity.lanes : capacity.window;
  return load < most && (load < capacity.lanes + capacity.coldLanes || mayGoEarly(task, agent));
}

/** A queue from which any agent with these labels may be served. */
interface LabelledQueue {
  readonly requires: Backlog['requires'];
  readonly queue: PriorityQueue<TaskRecord>;
}

function queuesFor({ hello }: AgentRecord, waiting: readonly LabelledQueue[]): PriorityQueue<TaskRecord>[] {
  return waiting.filter(({ requires }) => satisfies(hello.labels, requires)).map(({ queue }) => queue);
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

  /** A task that uses a queue or an event may depend on others, as a parent does, so it cannot keep an agent to itself. */
  noteCall(agent: AgentRecord, call: Call, task: TaskRecord | undefined): void {
    agent.hasCalled = true;
    if (task && isQueueOrEvent(call)) this.noteDependence(agent, task);
  }

  noteDependence(agent: AgentRecord, task: TaskRecord): void {
    if (task.ticket !== agent.exclusive) return;
    agent.exclusive = 0;
    waiveIsolation(task);
  }

  /** `parents` is how many running tasks have children. Returns when to come back. */
  run(now: number, parents: number): number {
    const { fleet, placement } = this;
    const crowded =
      parents >= MAX_DEPTH && admitDeepest(fleet, placement.backlogs.values(), this.concurrency);
    const waiting: LabelledQueue[] = [];
    const retrying: Backlog[] = [];
    this.clearing = undefined;
    for (const backlog of placement.backlogs.values()) {
      const { requires, open, nested, admitted } = backlog;
      const clearing =
        backlog.isolated.size > 0 ? isolate(fleet, placement, backlog, this.accepts, now) : undefined;
      this.clearing ??= clearing;
      if (backlog.isolated.size === 0) backlog.clearingSince = undefined;
      for (const queue of crowded ? [admitted] : [open, nested, admitted])
        if (queue.size > 0) waiting.push({ requires, queue });
      if (backlog.retries.size > 0) retrying.push(backlog);
    }
    for (const worker of this.placement.toFeed) this.feed(worker);
    const next =
      this.trials.size > 0 ? this.trials.advance(now, (worker) => this.probe(worker, waiting)) : Infinity;
    for (const backlog of retrying) this.retry(backlog, backlog.open.peek()?.spec.priority, now);
    // Every idle worker gets a task before any gets one early.
    this.spread(this.free, 'lanes', waiting);
    this.spread(this.roomy, 'window', waiting);
    for (const backlog of retrying) this.retry(backlog, undefined, now);
    if (parents > 0 && fleet.census.retiring > 0)
      for (const worker of placement.toFeed) this.keepOn(worker, crowded);
    this.nearness.recall(this.free);
    return next;
  }

  private readonly accepts = (agent: AgentRecord, task?: TaskRecord): boolean =>
    agent.available && (!task || !hasFiles(task.args) || this.nearness.refusals.allow(agent));

  private takes(agent: AgentRecord, task?: TaskRecord): boolean {
    return agent !== this.clearing && this.accepts(agent, task);
  }

  /** A retry is never a probe, since it may have no attempt to spare. */
  private probe(worker: WorkerRecord, waiting: readonly LabelledQueue[]): void {
    const task = firstOf(queuesFor(worker.agent, waiting));
    if (!task || !this.takes(worker.agent, task)) return;
    task.queue?.pop();
    worker.agent.assign(task, worker);
  }

  private keepOn(worker: WorkerRecord, crowded: boolean): void {
    const { state, agent } = worker;
    if (state !== 'retiring' || worker.waiting === 0 || !this.takes(agent)) return;
    while (worker.assigned < this.concurrency) {
      const task = overtimeFor(worker, this.placement, crowded);
      if (!task) return;
      agent.assign(task, worker);
    }
  }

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

  private spread(
    agents: Set<AgentRecord>,
    limit: 'lanes' | 'window',
    waiting: readonly LabelledQueue[],
  ): void {
    const served: AgentRecord[] = [];
    for (const agent of agents) {
      if (waiting.every(({ queue }) => queue.size === 0)) break;
      const before = agent.load;
      if (this.takes(agent)) this.fill(agent, limit, queuesFor(agent, waiting));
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
      if (task.spec.depth !== undefined && limit === 'window' && this.isScarce(task, agent)) return;
      if (!hasFiles(task.args)) {
        task.queue?.pop();
        agent.assign(task, undefined);
      } else if (!this.assignNear(agent, limit, task.queue as PriorityQueue<TaskRecord>)) return;
    }
  }

  /** One child may be a whole tree of work. So some are kept for whichever agent runs dry first, and none goes early. */
  private isScarce(child: TaskRecord, { load, capacity }: AgentRecord): boolean {
    if (this.fleet.agents.size === 1 || load < capacity.lanes + capacity.coldLanes) return false;
    return (child.queue?.size ?? 0) <= RESERVED_CHILDREN * this.fleet.workers.size * this.concurrency;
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
    // An agent that is being cleared may have no room for the suspect until this worker has gone.
    if (state === 'retiring' ? !agent.available : !this.takes(agent)) return;
    const queues = state === 'retiring' ? [pinned] : [pinned, affinityGroup.queue];
    while (worker.assigned < this.concurrency + MAX_EARLY_PLACED) {
      const task = firstOf(queues);
      if (!task || (worker.assigned >= this.concurrency && !mayGoEarly(task, agent))) return;
      task.queue?.pop();
      agent.assign(task, worker);
    }
  }
}
