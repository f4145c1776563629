import { Outcome } from '../../shared/protocol/tasks.js';
import type { Result, StopReason } from '../pipe.js';
import type { Crew } from './crew.js';
import type { Held } from './held.js';
import type { WorkerProcess } from './host.js';

/** How long a task has to heed its signal before its worker is killed. */
const ABORT_GRACE_MS = 1000;

/** How long a task waits on a shared object before it stops keeping a suspect out. */
const DORMANT_MS = 1000;

/** The tasks in the hands of one worker process: which of them run, their deadlines, and who is to blame. */
export class Workload {
  /** In the order handed over. With a concurrency of 1, only the first can be running. */
  tasks: Held[] = [];
  finished = 0;
  bloated = false;
  /** About when it last started a task. */
  progressAt = 0;
  /** Follows what the worker got through of its last batch, so that little is sent twice. */
  batchLimit = 2;
  /** It was killed because a task would not stop. */
  condemned = false;
  private readonly crew: Crew;
  private readonly slot: number;
  private readonly process: WorkerProcess;
  private readonly serial: boolean;
  private batch: { size: number; done: number; deadline: number } | undefined;

  constructor(crew: Crew, slot: number, process: WorkerProcess) {
    this.crew = crew;
    this.slot = slot;
    this.process = process;
    this.serial = crew.run.concurrency === 1;
  }

  get idle(): boolean {
    return this.tasks.length === 0 && !this.batch;
  }

  get running(): readonly Held[] {
    return this.serial && this.tasks.length > 1 ? this.tasks.slice(0, 1) : this.tasks;
  }

  /** Whether a suspect can be alone here. Tasks that wait on a shared object may be waiting for it, so they do not count. */
  get quiet(): boolean {
    return this.tasks.every((held) => isDormant(held, this.crew.host.now()));
  }

  /** How many tasks it can be handed now. */
  get room(): number {
    if (this.batch || this.condemned) return 0;
    if (this.tasks.some(({ assignment }) => assignment.alone) && !this.quiet) return 0;
    if (this.serial) return Math.min(this.batchLimit, this.crew.pacing.batchSize);
    return this.crew.run.concurrency - this.tasks.length;
  }

  start(tasks: readonly Held[], now: number): void {
    const deadline = now + this.crew.pacing.deadlineMs;
    for (const held of tasks) {
      held.startedAt = now;
      held.timed = this.serial;
      this.tasks.push(held);
    }
    this.progressAt = now;
    if (this.serial) this.batch = { size: tasks.length, done: 0, deadline };
    this.process.send({ type: 'batch', deadline, assignments: tasks.map((held) => held.assignment) });
  }

  started(ticket: number, now: number): void {
    const held = this.tasks.findLast(({ assignment }) => assignment.ticket === ticket);
    if (!held) return;
    held.startedAt = now;
    held.timed = true;
  }

  /** Takes in the spooled results. Must precede any look at which task runs. */
  catchUp(now: number): void {
    if (!this.batch || this.batch.size === 1) return;
    const results = this.process.readSpool();
    if (results.length === 0) return;
    for (let i = 0; i < results.length; i++) this.report(this.tasks[i] as Held, results[i] as Result);
    this.tasks = this.tasks.slice(results.length);
    if (this.tasks[0]) this.tasks[0].startedAt = now;
  }

  /** A result that came on the pipe. */
  finish(result: Result, now: number): void {
    const index = this.tasks.findIndex((held) => held.assignment.ticket === result.ticket);
    for (const held of this.tasks.splice(index, 1)) this.report(held, result);
    this.progressAt = now;
    this.endBatch();
  }

  endBatch(): void {
    if (!this.batch) return;
    const { size, done } = this.batch;
    this.batchLimit = done < size ? done : Math.max(this.batchLimit, 4 * done);
    this.batch = undefined;
    this.takeBack(0);
  }

  abort(held: Held, reason: StopReason): void {
    if (held.stop) return;
    held.stop = reason;
    this.process.send({ type: 'abort', ticket: held.assignment.ticket, reason });
  }

  /** Acts on what is due, and returns when to come back. */
  advance(now: number): number {
    if (this.tasks.length === 0 || this.condemned) return Infinity;
    let next = Infinity;
    const deadline = this.batch && this.tasks.length > 1 ? this.batch.deadline : Infinity;
    if (now >= deadline) {
      // The clock was read first and the spool second: the worker can start nothing that this has not seen.
      this.catchUp(now);
      this.takeBack(1);
    } else next = deadline;
    if (this.running.some((held) => now >= timeoutAt(held))) this.catchUp(now);

    for (const held of this.running) {
      if (now >= timeoutAt(held)) this.abort(held, 'timeout');
      if (held.stop) held.killAt ??= now + ABORT_GRACE_MS;
      const { killAt = Infinity } = held;
      if (now >= killAt) {
        this.condemned = true;
        this.process.kill();
        return Infinity;
      }
      next = Math.min(next, timeoutAt(held), killAt);
    }
    return next;
  }

  /**
   * Settles its tasks after the process has died. `confessed` is what it said it was running, if it could.
   * Returns whether any was running.
   */
  died(how: string, confessed: readonly number[] | undefined, now: number): boolean {
    this.catchUp(now);
    const running = confessed
      ? this.tasks.filter((held) => confessed.includes(held.assignment.ticket))
      : this.running;
    // A dormant task that had to let a suspect in is not to pay for that.
    const awake = running.filter((held) => !isDormant(held, now));
    const suspects = awake.length > 0 && running.some(({ assignment }) => assignment.alone) ? awake : running;
    for (const held of this.tasks) {
      if (!running.includes(held)) this.crew.requeue(held);
      else this.crew.outbox.report(held, this.blame(held, suspects), this.slot, now - held.startedAt, how);
    }
    this.tasks = [];
    this.batch = undefined;
    return running.length > 0;
  }

  private blame(held: Held, suspects: readonly Held[]): Outcome {
    // The worker may have been dead before the time ran out, and a timeout can be retried where a crash cannot.
    if (held.stop === 'timeout' && (this.condemned || !held.assignment.spec.atMostOnce))
      return Outcome.TimedOut;
    if (held.stop || this.condemned || !suspects.includes(held)) return Outcome.Interrupted;
    return suspects.length === 1 ? Outcome.Crashed : Outcome.Suspected;
  }

  private report(held: Held, { outcome, aborted, bloated, durationMs, payload }: Result): void {
    const { outbox, pacing } = this.crew;
    const { timeoutMs } = held.assignment.spec;
    // The worker's own view decides, since a busy agent may notice a timeout late, or one that never was.
    const late = timeoutMs > 0 && (durationMs > timeoutMs || (aborted && held.stop === 'timeout'));
    if (late) outbox.report(held, Outcome.TimedOut, this.slot, durationMs, '');
    else if (aborted) outbox.report(held, Outcome.Interrupted, this.slot, durationMs, '');
    else outbox.report(held, outcome, this.slot, durationMs, payload);
    pacing.measure(durationMs);
    this.progressAt += durationMs;
    this.finished++;
    this.bloated ||= bloated;
    if (this.batch) this.batch.done++;
  }

  private takeBack(keep: number): void {
    for (const held of this.tasks.splice(keep)) this.crew.requeue(held);
  }
}

function isDormant({ openCalls, calledAt }: Held, now: number): boolean {
  return openCalls > 0 && now - calledAt >= DORMANT_MS;
}

function timeoutAt({ assignment, startedAt, timed, stop }: Held): number {
  return assignment.spec.timeoutMs > 0 && timed && !stop ? startedAt + assignment.spec.timeoutMs : Infinity;
}
