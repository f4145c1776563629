import type { PriorityQueue } from '../../shared/priority-queue.js';
import { type AttemptRecord, attemptQueue } from './attempt-record.js';
import type { Outbox } from './outbox.js';
import type { Slot } from './slot.js';

/** A line that has not moved for this long goes back, so that the coordinator can think again. */
const MAX_WAIT_MS = 1000;

export interface RetryLine {
  readonly avoid: readonly number[];
  readonly queue: PriorityQueue<AttemptRecord>;
  movedAt: number;
}

/** The retries that some of this agent's workers must not run, in a line for each set of those. */
export class RetryLines {
  readonly lines = new Map<string, RetryLine>();

  get size(): number {
    let size = 0;
    for (const { queue } of this.lines.values()) size += queue.size;
    return size;
  }

  get queues(): PriorityQueue<AttemptRecord>[] {
    return [...this.lines.values()].map(({ queue }) => queue);
  }

  push(record: AttemptRecord, avoid: readonly number[], now: number): void {
    const key = avoid.join();
    const line = this.lines.get(key) ?? { avoid, queue: attemptQueue(), movedAt: now };
    this.lines.set(key, line);
    line.queue.push(record);
  }

  /** Gives back what has no worker to wait for, or has waited too long. Returns when to come back. */
  advance(slots: readonly Slot[], outbox: Outbox, now: number): number {
    let next = Infinity;
    for (const [key, { avoid, queue, movedAt }] of this.lines) {
      const hope = slots.some(({ index, streaks }) => !streaks.asideFor && !avoid.includes(index));
      if (!hope || now >= movedAt + MAX_WAIT_MS) outbox.giveBack(queue.extract());
      if (queue.size === 0) this.lines.delete(key);
      else next = Math.min(next, movedAt + MAX_WAIT_MS);
    }
    return next;
  }
}
