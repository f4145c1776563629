import { Fifo } from '../../shared/fifo.js';
import { PriorityQueue } from '../../shared/priority-queue.js';
import type { Limit } from '../../shared/protocol/tasks.js';
import { enqueue, type TaskRecord, taskQueue } from './task-record.js';

/** Starts that a late timer has missed by no more than this are made up for. */
const CATCH_UP_MS = 20;

/** The tasks with one key. */
class KeyGroup {
  readonly key: string;
  readonly queue = taskQueue();
  /** These go first, since their worker is retiring. */
  readonly rushed = taskQueue();
  /** Parents that gave up their turn to wait, and can go on. These are served before all. */
  readonly returning = new Map<TaskRecord, () => void>();
  /** The tasks that have been let through, and whose attempt has not ended. */
  readonly holders = new Set<TaskRecord>();
  /** Those of them that have a rate and have not started. They could all start at once, so each counts as a start. */
  readonly unstarted = new Set<TaskRecord>();
  /** When each recent start stops counting. */
  readonly expiries = new Fifo<number>();
  /** Spreads the starts over their second. */
  nextAt = -Infinity;
  wakeAt = Infinity;

  constructor(key: string) {
    this.key = key;
  }

  get first(): TaskRecord | undefined {
    return this.rushed.peek() ?? this.queue.peek();
  }

  /** When a task with this limit may go, as far as can be told now. */
  opensAt({ concurrency, perSecond }: Limit): number {
    if (this.holders.size >= (concurrency ?? Infinity)) return Infinity;
    if (!perSecond) return -Infinity;
    const full = this.unstarted.size + this.expiries.size >= Math.ceil(perSecond);
    return full ? (this.expiries.first ?? Infinity) : this.nextAt;
  }
}

function limitOf({ policy }: TaskRecord): Limit {
  return policy.limit as Limit;
}

/** Keeps the tasks that have a `limit` back until it lets them through. Every method takes only such tasks. */
export class Limits {
  private readonly groups = new Map<string, KeyGroup>();
  private readonly changed = new Set<KeyGroup>();
  private readonly timers = new PriorityQueue<{ group: KeyGroup; at: number }>((a, b) => a.at < b.at);
  private readonly pinned = new Set<TaskRecord>();
  private readonly admit: (task: TaskRecord) => void;

  constructor(admit: (task: TaskRecord) => void) {
    this.admit = admit;
  }

  wait(task: TaskRecord): void {
    enqueue(this.touch(task).queue, task);
    if (task.spec.pinned) this.pinned.add(task);
  }

  /** For a task that is running already. */
  count(task: TaskRecord): void {
    this.touch(task).holders.add(task);
  }

  /** For a parent that was released while it waited. Calls back once it has a turn again. */
  reclaim(task: TaskRecord, then: () => void): void {
    this.touch(task).returning.set(task, then);
  }

  started(task: TaskRecord, now: number): void {
    const group = this.touch(task);
    const { perSecond = 1 } = limitOf(task);
    if (group.unstarted.delete(task)) group.expiries.push(now + (1000 * Math.ceil(perSecond)) / perSecond);
  }

  /** Its attempt has ended, or it will have none. */
  release(task: TaskRecord): void {
    const group = this.touch(task);
    group.holders.delete(task);
    group.unstarted.delete(task);
    group.returning.delete(task);
    this.pinned.delete(task);
  }

  /**
   * Puts the tasks first that are pinned to a retiring worker, and returns whether there are any. Those that were
   * let through before them may be waiting for that worker's replacement, so they give their turn back.
   */
  rush(workerId: string): boolean {
    const tasks = [...this.pinned].filter(({ policy }) => policy.worker === workerId);
    const groups = tasks.flatMap((task) => this.groups.get(limitOf(task).key) ?? []);
    for (const group of new Set(groups)) {
      if (!tasks.some(({ queue }) => queue === group.queue)) continue;
      for (const task of group.queue.extract(({ policy }) => policy.worker === workerId))
        enqueue(group.rushed, task);
      const idle = [...group.holders].filter(({ state, spec }) => state === 'queued' && !spec.pinned);
      for (const queue of new Set(idle.map(({ queue }) => queue)))
        for (const task of queue?.extract((each) => group.holders.has(each) && !each.spec.pinned) ?? []) {
          this.release(task);
          this.wait(task);
        }
      this.changed.add(group);
    }
    return tasks.length > 0;
  }

  /** Takes every waiting task out. */
  clear(): TaskRecord[] {
    return [...this.groups.values()].flatMap(({ queue, rushed }) => [
      ...rushed.extract(),
      ...queue.extract(),
    ]);
  }

  /** Lets through what may go, and returns when to come back. */
  advance(now: number): number {
    const { timers, changed } = this;
    if (this.groups.size === 0) return Infinity;
    for (let timer = timers.peek(); timer && timer.at <= now; timer = timers.peek()) {
      timers.pop();
      if (timer.group.wakeAt !== timer.at) continue;
      timer.group.wakeAt = Infinity;
      changed.add(timer.group);
    }
    for (const group of changed) {
      const at = this.serve(group, now);
      changed.delete(group);
      if (at < group.wakeAt) timers.push({ group, at });
      group.wakeAt = Math.min(at, group.wakeAt);
      if (group.wakeAt === Infinity && group.holders.size === 0 && !group.first)
        this.groups.delete(group.key);
    }
    return timers.peek()?.at ?? Infinity;
  }

  /** Returns when the group has more to let through, or can be forgotten. */
  private serve(group: KeyGroup, now: number): number {
    const { expiries } = group;
    while ((expiries.first ?? Infinity) <= now) expiries.shift();
    for (const [task, then] of group.returning) {
      if (group.holders.size >= (limitOf(task).concurrency ?? Infinity)) return Infinity;
      group.returning.delete(task);
      group.holders.add(task);
      then();
    }
    for (let task = group.first; task; task = group.first) {
      const limit = limitOf(task);
      const at = group.opensAt(limit);
      if (at > now) return at;
      task.queue?.pop();
      this.pinned.delete(task);
      group.holders.add(task);
      if (limit.perSecond) {
        group.unstarted.add(task);
        group.nextAt = (now - group.nextAt > CATCH_UP_MS ? now : group.nextAt) + 1000 / limit.perSecond;
      }
      this.admit(task);
    }
    return expiries.first ?? Infinity;
  }

  private touch(task: TaskRecord): KeyGroup {
    const { key } = limitOf(task);
    const group = this.groups.get(key) ?? new KeyGroup(key);
    this.groups.set(key, group);
    this.changed.add(group);
    return group;
  }
}
