import type { Payload } from '../../shared/codec/index.js';
import { type WorkerInfo, type WorkerState, workerId } from '../../shared/identity.js';
import type { PriorityQueue } from '../../shared/priority-queue.js';
import {
  type Activity,
  type Bye,
  type Capacity,
  type Hello,
  MESSAGE_BYTES,
  type ToAgent,
  type ToCoordinator,
  type Welcome,
} from '../../shared/protocol/messages.js';
import { type Link, Session } from '../../shared/protocol/session.js';
import { ANY_SLOT, type Attempt } from '../../shared/protocol/tasks.js';
import type { SchedulerJournal } from './scheduler-journal.js';
import { Stalls } from './stalls.js';
import { type Holder, type TaskRecord, taskQueue } from './task-record.js';
import { Tickets } from './tickets.js';

/** The coordinator's end of a connection. */
export interface AgentLink extends Link<ToAgent> {
  /** The local agent's link cannot be cut, so that agent is never lost. */
  readonly local: boolean;
  welcome(welcome: Welcome): void;
  /** Sends cancels ahead of any large value on its way. */
  hurry(tickets: number[]): void;
  /** Without a goodbye, the agent takes it for a cut and dials again. */
  close(bye?: Bye): void;
}

/** The affinity keys that are bound to a slot, and their waiting tasks. They pass from a worker to its successor. */
export interface AffinityGroup {
  worker: WorkerRecord;
  readonly buckets: string[];
  readonly queue: PriorityQueue<TaskRecord>;
}

/** One generation of one slot. */
export class WorkerRecord {
  readonly agent: AgentRecord;
  readonly generation: number;
  /** The tasks pinned to it that have not been sent. */
  readonly pinned = taskQueue();
  info: WorkerInfo;
  state: WorkerState;
  failure: { reason: string; cause: Payload } | undefined;
  /** How many tasks placed on it have been sent, and are neither reported nor waiting. */
  assigned = 0;
  /** How many tasks wait in it without a lane, and how many have done so and are not reported. */
  waiting = 0;
  parents = 0;
  /** It is retiring since its backend is broken. */
  unfit = false;
  /** Whether it has been given a task that `isAddressed`. */
  addressed = false;
  affinityGroup: AffinityGroup = { worker: this, buckets: [], queue: taskQueue() };

  constructor(agent: AgentRecord, slot: number, generation: number, state: WorkerState, pid: number) {
    this.agent = agent;
    this.generation = generation;
    this.state = state;
    this.info = agent.workerInfo(slot, generation, pid);
  }

  /** Whether it takes unplaced tasks, or will once it has started. */
  get usable(): boolean {
    const { state, agent } = this;
    const open = agent.state === 'serving' && agent.link !== undefined && !agent.aside.has(this.info.slot);
    return open && (state === 'ready' || state === 'starting' || state === 'lazy');
  }
}

/** An agent as the coordinator sees it, for the length of one session. */
export class AgentRecord implements Holder {
  readonly hello: Hello;
  readonly sessionId: string;
  readonly local: boolean;
  readonly session = new Session<ToCoordinator, ToAgent>();
  /** By slot. */
  readonly workers: WorkerRecord[] = [];
  /** Every attempt that it has not reported, cancelled ones too. */
  readonly tickets = new Tickets();
  readonly stalls = new Stalls();
  /** Those of its tasks that hold no lane, since they wait for their children. */
  readonly waiting = new Map<TaskRecord, WorkerRecord>();
  /** The slots that it has set aside. */
  readonly aside = new Set<number>();
  link: AgentLink | undefined;
  attempt = 0;
  /** On the fleet's clock. */
  heardAt = 0;
  /** '' until it has said `Joined`. */
  membership = '';
  lastTicket = 0;
  capacity: Capacity = { type: 'capacity', lanes: 0, coldLanes: 0, window: 0 };
  activity: { report: Activity; at: number } | undefined;
  /** How many of its tickets are unplaced and not waiting, and the size of the arguments of all. */
  load = 0;
  bytes = 0;
  /** The ticket that must run with no other on the agent, or 0. */
  exclusive = 0;
  /** Whether its tasks have called on shared objects, and so may be waiting for other tasks. */
  hasCalled = false;
  /** Whether it has something to `flush`. */
  dirty = false;
  state: 'serving' | 'leaving' | 'gone' = 'serving';
  /** The worker of each unreported task that has waited. */
  private readonly homes = new Map<TaskRecord, WorkerRecord>();
  private batch: Attempt[] = [];
  private batchBytes = 0;
  private cancels: number[] = [];
  private readonly journal: SchedulerJournal | undefined;
  private readonly onDirty: (agent: AgentRecord) => void;

  /** `onDirty` is called when it has something to `flush`. */
  constructor(
    hello: Hello,
    sessionId: string,
    local: boolean,
    journal: SchedulerJournal | undefined,
    onDirty: (agent: AgentRecord) => void,
  ) {
    this.hello = hello;
    this.sessionId = sessionId;
    this.local = local;
    this.journal = journal;
    this.onDirty = onDirty;
  }

  /** Whether it can be given work now. */
  get available(): boolean {
    return this.state === 'serving' && this.link !== undefined && this.exclusive === 0;
  }

  workerInfo(slot: number, generation: number, pid: number): WorkerInfo {
    const { name, host, labels } = this.hello;
    return Object.freeze({
      id: workerId(this.membership, slot, generation),
      agent: name,
      host,
      pid,
      slot,
      labels,
    });
  }

  send(message: ToAgent): void {
    this.seal();
    this.session.send(message);
    this.onDirty(this);
  }

  /** Keeps back what is sent from now on, until all that the journal has been told is on disk. */
  awaitJournal(): void {
    this.session.hold();
    this.journal?.afterSync(() => {
      this.session.release();
      this.onDirty(this);
    });
  }

  assign(task: TaskRecord, worker: WorkerRecord | undefined, avoid?: readonly number[]): void {
    const { id, spec, key, args, setbacks } = task;
    this.hold(++this.lastTicket, task, worker);
    if (this.batch.length === 0) this.onDirty(this);
    this.batch.push({
      ticket: task.ticket,
      id,
      number: task.attempts,
      spec,
      slot: worker ? worker.info.slot : ANY_SLOT,
      generation: worker ? worker.generation : 0,
      alone: setbacks !== undefined && setbacks.isolation !== 'none',
      overtime: worker !== undefined && (spec.pinned || worker.state === 'retiring'),
      avoid,
      key,
      args,
    });
    this.batchBytes += args.length;
    if (this.batchBytes >= MESSAGE_BYTES) this.seal();
  }

  /** Notes that the agent has the task under this ticket. */
  hold(ticket: number, task: TaskRecord, worker: WorkerRecord | undefined): void {
    task.state = 'assigned';
    task.queue = undefined;
    task.agent = this;
    task.placedOn = worker;
    task.ticket = ticket;
    task.attempts++;
    this.tickets.add(task);
    this.bytes += task.args.length;
    if (worker) worker.assigned++;
    else this.load++;
  }

  /** Ends a ticket. Gives its task, unless the ticket is unknown. */
  release(ticket: number): TaskRecord | undefined {
    const task = this.tickets.get(ticket);
    if (!task) return undefined;
    const home = this.homes.size > 0 ? this.homes.get(task) : undefined;
    if (home) {
      this.resume(task);
      this.homes.delete(task);
      home.parents--;
    }
    this.tickets.delete(task);
    this.bytes -= task.args.length;
    if (task.placedOn) task.placedOn.assigned--;
    else this.load--;
    if (this.exclusive === ticket) this.exclusive = 0;
    task.agent = task.placedOn = undefined;
    return task;
  }

  pause(task: TaskRecord, slot: number): void {
    const worker = this.workers[slot] as WorkerRecord;
    this.waiting.set(task, worker);
    worker.waiting++;
    if (!this.homes.has(task)) worker.parents++;
    this.homes.set(task, worker);
    if (task.placedOn) task.placedOn.assigned--;
    else this.load--;
  }

  resume(task: TaskRecord): void {
    const worker = this.waiting.get(task);
    if (!worker) return;
    this.waiting.delete(task);
    worker.waiting--;
    if (task.placedOn) task.placedOn.assigned++;
    else this.load++;
  }

  cancel(ticket: number): void {
    this.cancels.push(ticket);
    this.onDirty(this);
  }

  flush(heartbeat: boolean): void {
    this.seal();
    if (this.cancels.length > 0) {
      this.link?.hurry(this.cancels);
      this.session.send({ type: 'cancel', tickets: this.cancels });
      this.cancels = [];
    }
    this.session.flush(heartbeat);
  }

  private seal(): void {
    const attempts = this.batch;
    if (attempts.length === 0) return;
    this.batch = [];
    this.batchBytes = 0;
    if (this.journal) {
      const risky = attempts.filter(({ spec, key }) => spec.atMostOnce && key);
      for (const { key } of risky) this.journal.markStarted(key);
      if (risky.length > 0) this.awaitJournal();
    }
    this.session.send({ type: 'tasks', attempts });
  }
}
