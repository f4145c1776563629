import type { PriorityQueue } from '../../shared/priority-queue.js';
import { type AttemptRecord, attemptQueue } from './attempt-record.js';
import type { Outbox } from './outbox.js';

/** A group that has not moved for this long goes back, so that the coordinator can think again. */
const MAX_WAIT_MS = 1000;

export interface RetryGroup {
  readonly avoid: readonly number[];
  readonly queue: PriorityQueue<AttemptRecord>;
  movedAt: number;
}

/** The retries that some of this agent's workers must not run, in a group for each set of those. */
export class RetryQueues {
  readonly groups = new Map<string, RetryGroup>();

  get size(): number {
    let size = 0;
    for (const { queue } of this.groups.values()) size += queue.size;
    return size;
  }

  get queues(): PriorityQueue<AttemptRecord>[] {
    return [...this.groups.values()].map(({ queue }) => queue);
  }

  push(record: AttemptRecord, avoid: readonly number[], now: number): void {
    const key = avoid.join();
    const group = this.groups.get(key) ?? { avoid, queue: attemptQueue(), movedAt: now };
    this.groups.set(key, group);
    group.queue.push(record);
  }

  /** Gives back what has no worker to wait for, or has waited too long. Returns when to come back. */
  advance(
    slots: readonly { index: number; streaks: { asideFor: string | undefined } }[],
    outbox: Outbox,
    now: number,
  ): number {
    let next = Infinity;
    for (const [key, { avoid, queue, movedAt }] of this.groups) {
      const hope = slots.some(({ index, streaks }) => !streaks.asideFor && !avoid.includes(index));
      if (!hope || now >= movedAt + MAX_WAIT_MS) outbox.giveBack(queue.extract());
      if (queue.size === 0) this.groups.delete(key);
      else next = Math.min(next, movedAt + MAX_WAIT_MS);
    }
    return next;
  }
}
