// Which of a dead worker's tasks its death belongs to.
import { Outcome, Used } from '../../shared/protocol/tasks.js';
import { type AttemptRecord, isDormant } from './attempt-record.js';
import type { Outbox } from './outbox.js';

interface Scene {
  /** The tasks that had a lane, and the parents that waited without one. */
  readonly running: readonly AttemptRecord[];
  readonly waiting: readonly AttemptRecord[];
  /** Whether the agent killed the worker because of a task. */
  readonly killed: boolean;
  readonly how: string;
}

function suspectsAt({ running, waiting }: Scene, now: number): readonly AttemptRecord[] {
  if (running.length === 0) return waiting;
  // A dormant task that had to let a suspect in is not to pay for that.
  const awake = running.filter((record) => !isDormant(record, now));
  return awake.length > 0 && running.some(({ attempt }) => attempt.alone) ? awake : running;
}

function blame(record: AttemptRecord, suspects: readonly AttemptRecord[], killed: boolean): Outcome {
  // The worker may have been dead before the time ran out, and a timeout can be retried where a crash cannot.
  if (record.stop === 'timeout' && (killed || !record.attempt.spec.atMostOnce)) return Outcome.TimedOut;
  if (record.stop || killed || !suspects.includes(record)) return Outcome.Interrupted;
  return suspects.length === 1 ? Outcome.Crashed : Outcome.Suspected;
}

/** A killer is reported ahead of its ancestors, whose reports cancel it. */
export function reportDeath(outbox: Outbox, slot: number, scene: Scene, now: number): void {
  const { running, waiting, killed, how } = scene;
  const suspects = suspectsAt(scene, now);
  if (waiting.length > 0) for (const record of running) record.used |= Used.TookWaiters;
  for (const record of [...running, ...waiting])
    outbox.report(record, blame(record, suspects, killed), slot, now - record.startedAt, how);
}
