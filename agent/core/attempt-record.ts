import { PriorityQueue } from '../../shared/priority-queue.js';
import { type Attempt, runsBefore } from '../../shared/protocol/tasks.js';
import type { StopReason } from '../pipe.js';
import type { Wait } from './wait.js';

/** How long a task waits on a shared object before it stops keeping a suspect out, and gives up its cores. */
export const DORMANT_MS = 1000;

/** An attempt from its arrival at the agent until its report. */
export class AttemptRecord {
  /** Replaced once its files are here, by one that has their paths. */
  attempt: Attempt;
  /** It cannot start, since its files are on their way. */
  fetching = false;
  /** They free its files, once it is reported. */
  releases: (() => void)[] | undefined = undefined;
  /** No earlier than it really started. */
  startedAt = 0;
  /** The number of the batch in which its worker was handed it. */
  batch = 0;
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
  wait: Wait | undefined = undefined;

  constructor(attempt: Attempt) {
    this.attempt = attempt;
  }

  /** What it holds or awaits from the coordinator. */
  get claims(): number {
    return this.openCalls + this.leases;
  }
}

export function isDormant({ openCalls, calledAt }: AttemptRecord, now: number): boolean {
  return openCalls > 0 && now - calledAt >= DORMANT_MS;
}

export function timeoutAt({ attempt, startedAt, timed, stop }: AttemptRecord): number {
  return attempt.spec.timeoutMs > 0 && timed && !stop ? startedAt + attempt.spec.timeoutMs : Infinity;
}

export function attemptQueue(): PriorityQueue<AttemptRecord> {
  return new PriorityQueue((a, b) => runsBefore(a.attempt, b.attempt));
}
