import { PriorityQueue } from '../../shared/priority-queue.js';
import { type Assignment, runsBefore } from '../../shared/protocol/tasks.js';
import type { StopReason } from '../pipe.js';

/** An assignment from its arrival at the agent until its report. */
export class Held {
  readonly assignment: Assignment;
  /** No earlier than it really started. */
  startedAt = 0;
  /** Whether its timeout has begun to count. */
  timed = false;
  stop: StopReason | undefined = undefined;
  /** When its worker is killed for not having stopped it. */
  killAt: number | undefined = undefined;
  /** Bits of `Used`. */
  used = 0;
  /** Its unanswered calls on shared objects, and when it made the last. */
  openCalls = 0;
  calledAt = 0;
  leases = 0;

  constructor(assignment: Assignment) {
    this.assignment = assignment;
  }

  /** What it holds or awaits from the coordinator. */
  get claims(): number {
    return this.openCalls + this.leases;
  }
}

export function heldQueue(): PriorityQueue<Held> {
  return new PriorityQueue((a, b) => runsBefore(a.assignment, b.assignment));
}
