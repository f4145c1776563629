import type { Payload } from '../../shared/codec/index.js';
import type { Labels, WorkerInfo } from '../../shared/identity.js';
import { PriorityQueue } from '../../shared/priority-queue.js';
import { type Limit, runsBefore, type TaskSpec } from '../../shared/protocol/tasks.js';
import type { TaskDefaults } from '../api/options.js';

/** What only the coordinator needs to know of a task: where it may run, and how often. */
export interface Policy {
  readonly retries: number;
  readonly retryDelayMs: number;
  readonly crashRetries: number;
  readonly worker: string | undefined;
  readonly affinity: string | undefined;
  readonly requires: Labels | undefined;
  readonly limit?: Limit | undefined;
  /** The scheduler only asks for it to be called. */
  readonly shouldRetry?: TaskDefaults['shouldRetry'];
}

/** How far a task is kept from others, so that another crash can be pinned on it. `waived` was to be `agent`. */
export type Isolation = 'none' | 'worker' | 'agent' | 'waived';

export interface Setbacks {
  failures: number;
  crashes: number;
  isolation: Isolation;
  retryAt: number;
  /** The latest workers on which it threw or timed out, and since when it has been looking for another. */
  threwOn: readonly WorkerInfo[];
  placedAt: number | undefined;
}

/** The agent that has a task's attempt. */
export interface Holder {
  hold(ticket: number, task: TaskRecord, worker: undefined): void;
  release(ticket: number): unknown;
  cancel(ticket: number): void;
}

/** A task as the scheduler sees it: an `apply`, an item or chunk of a map, or a broadcast on one worker. */
export class TaskRecord<Owner = unknown> {
  readonly id: number;
  readonly spec: TaskSpec;
  readonly policy: Policy;
  /** These two change only before it is submitted, as its files are hashed. */
  args: Payload;
  /** Its key in the journal, or '' if it is not kept there. */
  key: string;
  readonly owner: Owner;
  /** Its place in its owner. */
  readonly index: number;
  /** `parked` is waiting for the agents of an earlier incarnation, and `asking` for its `shouldRetry`. */
  state: 'parked' | 'queued' | 'assigned' | 'asking' | 'done' = 'parked';
  /** While `queued`. */
  queue: PriorityQueue<TaskRecord> | undefined = undefined;
  /** While `assigned`. */
  agent: Holder | undefined = undefined;
  placedOn: { readonly info: WorkerInfo; assigned: number } | undefined = undefined;
  ticket = 0;
  attempts = 0;
  /** Made at its first setback, which most tasks never have. */
  setbacks: Setbacks | undefined = undefined;

  constructor(
    id: number,
    spec: TaskSpec,
    policy: Policy,
    args: Payload,
    key: string,
    owner: Owner,
    index: number,
  ) {
    this.id = id;
    this.spec = spec;
    this.policy = policy;
    this.args = args;
    this.key = key;
    this.owner = owner;
    this.index = index;
  }
}

export function setbacksOf(task: TaskRecord): Setbacks {
  task.setbacks ??= {
    failures: 0,
    crashes: 0,
    isolation: 'none',
    retryAt: 0,
    threwOn: [],
    placedAt: undefined,
  };
  return task.setbacks;
}

export function taskQueue(): PriorityQueue<TaskRecord> {
  return new PriorityQueue<TaskRecord>(runsBefore);
}

export function enqueue(queue: PriorityQueue<TaskRecord>, task: TaskRecord): void {
  task.state = 'queued';
  task.queue = queue;
  queue.push(task);
}

export function firstOf(queues: readonly PriorityQueue<TaskRecord>[]): TaskRecord | undefined {
  let task: TaskRecord | undefined;
  for (let index = 0; index < queues.length; index++) {
    const first = queues[index]?.peek();
    if (first && (!task || runsBefore(first, task))) task = first;
  }
  return task;
}

export function satisfies(labels: Labels, requires: Labels | undefined): boolean {
  for (const name in requires) if (labels[name] !== requires[name]) return false;
  return true;
}
