import { hasFiles } from '../../shared/codec/index.js';
import { ANY_SLOT, type Attempt, isAddressed, isThrow, Outcome } from '../../shared/protocol/tasks.js';
import type { Result, StopReason } from '../pipe.js';
import { type AttemptRecord, isDormant, timeoutAt } from './attempt-record.js';
import { reportDeath } from './blame.js';
import type { WorkerProcess } from './host.js';
import type { RunContext } from './run-context.js';
import { StartWatch } from './start-watch.js';
import type { Streaks } from './streaks.js';
import { Waiters } from './waiters.js';

/** How long a task has to heed its signal before its worker is killed. */
const ABORT_GRACE_MS = 1000;

/** The tasks in the hands of one worker process: which of them run, and their deadlines. */
export class Workload {
  /** Those that have a lane, in the order handed over. With a concurrency of 1, only the first can be running. */
  tasks: AttemptRecord[] = [];
  finished = 0;
  /** Why its worker is to be replaced before it has had its number of tasks. */
  spent: 'memory' | 'unfit' | undefined;
  /** It has state that the program relies on, and that a replacement would lack. */
  addressed = false;
  readonly watch: StartWatch;
  readonly waiters: Waiters;
  /** About when it last started a task. */
  progressAt = 0;
  /** Follows what the worker got through of its last batch, so that little is sent twice. */
  batchLimit = 2;
  /** It was killed because a task would not stop, or would not start. */
  killedForTask = false;
  private readonly context: RunContext;
  private readonly slot: number;
  private readonly process: WorkerProcess;
  private readonly streaks: Streaks;
  private readonly serial: boolean;
  private batch: { size: number; done: number; deadline: number } | undefined;

  constructor(context: RunContext, slot: number, process: WorkerProcess, streaks: Streaks) {
    this.context = context;
    this.slot = slot;
    this.process = process;
    this.streaks = streaks;
    this.watch = new StartWatch(process);
    this.waiters = new Waiters(context, slot, process);
    this.serial = context.run.concurrency === 1;
  }

  /** Parents may still be waiting in it. */
  get idle(): boolean {
    return this.tasks.length === 0 && !this.batch;
  }

  /** Every task that it has, with a lane or without. */
  get records(): readonly AttemptRecord[] {
    return this.waiters.all.size === 0 ? this.tasks : [...this.tasks, ...this.waiters.all.values()];
  }

  get running(): readonly AttemptRecord[] {
    return this.serial && this.tasks.length > 1 ? this.tasks.slice(0, 1) : this.tasks;
  }

  /** How many of those any worker could have run. */
  get unplaced(): number {
    return this.running.filter(({ attempt }) => attempt.slot === ANY_SLOT).length;
  }

  /** Whether a suspect can be alone here. Tasks that wait on a shared object may be waiting for it, so they do not count. */
  get quiet(): boolean {
    return this.tasks.every((record) => isDormant(record, this.context.host.now()));
  }

  /** How many tasks it can be handed now. Parents that can go on come first. */
  get room(): number {
    return this.waiters.due.size > 0 ? 0 : this.freeLanes;
  }

  /** The parent that is next to go on, if there is a lane for it. */
  get resumable(): AttemptRecord | undefined {
    const [record] = this.waiters.due;
    return record && this.freeLanes > 0 && (!record.attempt.alone || this.quiet) ? record : undefined;
  }

  private get freeLanes(): number {
    if (this.batch || this.killedForTask) return 0;
    if (this.tasks.some(({ attempt }) => attempt.alone) && !this.quiet) return 0;
    if (this.serial) return Math.min(this.batchLimit, this.context.pacing.batchSize);
    return this.context.run.concurrency - this.tasks.length;
  }

  start(tasks: readonly AttemptRecord[], now: number): void {
    const deadline = now + this.context.pacing.deadlineMs;
    const batch = ++this.watch.handed;
    const attempts: Attempt[] = [];
    for (const record of tasks) {
      attempts.push(record.attempt);
      if (isAddressed(record.attempt.spec)) this.addressed = true;
      record.batch = batch;
      record.startedAt = now;
      record.timed = this.serial;
      this.tasks.push(record);
    }
    this.progressAt = now;
    if (this.serial) this.batch = { size: tasks.length, done: 0, deadline };
    this.process.send({ type: 'batch', deadline, maxThrows: this.streaks.throwsLeft, attempts });
  }

  resume(record: AttemptRecord, now: number): void {
    this.tasks.push(record);
    this.progressAt = now;
    if (this.serial) this.batch = { size: 1, done: 0, deadline: Infinity };
    this.waiters.resume(record, now);
  }

  find(ticket: number): AttemptRecord | undefined {
    return this.waiters.all.get(ticket) ?? this.tasks.find(({ attempt }) => attempt.ticket === ticket);
  }

  started(ticket: number, now: number): void {
    const record = this.tasks.findLast(({ attempt }) => attempt.ticket === ticket);
    if (!record) return;
    if (record.attempt.spec.paced) this.context.outbox.send({ type: 'started', ticket });
    record.startedAt = now;
    record.timed = true;
  }

  /** Takes in the spooled results. Must precede any look at which task runs. */
  catchUp(now: number): void {
    if (!this.batch || this.batch.size === 1) return;
    const results = this.process.readSpool();
    if (results.length === 0) return;
    this.batch.done += results.length;
    for (let i = 0; i < results.length; i++)
      this.report(this.tasks[i] as AttemptRecord, results[i] as Result);
    this.tasks = this.tasks.slice(results.length);
    if (this.tasks[0]) this.tasks[0].startedAt = now;
  }

  /** A result that came on the pipe. */
  finish(result: Result, now: number): void {
    const waiter = this.waiters.inUse ? this.waiters.remove(result.ticket) : undefined;
    if (waiter) return this.report(waiter, result);
    if (this.batch) this.batch.done++;
    const index = this.tasks.findIndex((record) => record.attempt.ticket === result.ticket);
    for (const record of this.tasks.splice(index, 1)) this.report(record, result);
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

  abort(record: AttemptRecord, reason: StopReason): void {
    if (record.stop) return;
    record.stop = reason;
    this.process.send({ type: 'abort', ticket: record.attempt.ticket, reason });
    if (record.wait) this.waiters.stop(record);
  }

  /** Acts on what is due, and returns when to come back. */
  advance(now: number): number {
    if (this.killedForTask) return Infinity;
    let next = this.waiters.inUse ? this.advanceWaiters(now) : Infinity;
    if (this.tasks.length === 0) return next;
    const deadline = this.batch && this.tasks.length > 1 ? this.batch.deadline : Infinity;
    if (now >= deadline) {
      // The clock was read first and the spool second: the worker can start nothing that this has not seen.
      this.catchUp(now);
      this.takeBack(1);
    } else next = Math.min(next, deadline);
    if (this.running.some((record) => now >= timeoutAt(record))) this.checkStart(now);
    // A waiting parent can go on by itself, and so be what blocks the worker.
    if (this.tasks[0] && this.waiters.all.size === 0)
      next = Math.min(next, this.watch.advance(this.tasks[0], now));
    if (this.watch.frozen) return this.kill();

    for (const record of this.running) {
      if (now >= timeoutAt(record)) this.abort(record, 'timeout');
      if (record.stop) record.killAt ??= now + ABORT_GRACE_MS;
      const { killAt = Infinity } = record;
      if (now >= killAt) return this.kill();
      next = Math.min(next, timeoutAt(record), killAt);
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
      ? this.tasks.filter((record) => confessed.includes(record.attempt.ticket))
      : this.running.filter((record) => !this.killedForTask || this.watch.hasBegun(record));
    const waiting = this.waiters.clear();
    for (const record of this.tasks) if (!running.includes(record)) this.context.requeue(record);
    reportDeath(this.context.outbox, this.slot, { running, waiting, killed: this.killedForTask, how }, now);
    this.tasks = [];
    this.batch = undefined;
    return running.length + waiting.length > 0;
  }

  /** Frees the lanes of the tasks that wait, and times those out that have none. Returns when to come back. */
  private advanceWaiters(now: number): number {
    const { waiters } = this;
    let next = Infinity;
    for (const record of this.running.slice()) {
      const at = waiters.yieldsAt(record);
      if (at > now) next = Math.min(next, at);
      else {
        this.tasks.splice(this.tasks.indexOf(record), 1);
        waiters.add(record, now);
        if (this.batch) this.batch.done++;
        this.endBatch();
      }
    }
    for (const record of waiters.timed) {
      if (now >= timeoutAt(record)) this.abort(record, 'timeout');
      next = Math.min(next, timeoutAt(record));
    }
    return next;
  }

  private kill(): number {
    this.killedForTask = true;
    this.process.kill();
    return Infinity;
  }

  /** Before a timeout: the task may be over, or its worker may have been slow to start it. */
  private checkStart(now: number): void {
    this.catchUp(now);
    const [first] = this.tasks;
    if (first && this.batch?.done === 0 && first.wait?.resumedAt === undefined)
      first.startedAt = this.watch.hasBegun(first) ? this.watch.begunAt : now;
  }

  private report(record: AttemptRecord, result: Result): void {
    const { outcome, aborted, overMemory, durationMs, payload } = result;
    const { outbox, pacing, staging, host } = this.context;
    const { timeoutMs, name } = record.attempt.spec;
    if (outcome === Outcome.Returned) return outbox.giveBack([record]);
    // The worker's own view decides, since a busy agent may notice a timeout late, or one that never was.
    const late = timeoutMs > 0 && (durationMs > timeoutMs || (aborted && record.stop === 'timeout'));
    if ((late || aborted) && hasFiles(payload)) host.mover.discard(payload);
    if (late) outbox.report(record, Outcome.TimedOut, this.slot, durationMs, '');
    else if (aborted) outbox.report(record, Outcome.Interrupted, this.slot, durationMs, '');
    else if (hasFiles(payload)) staging.sends.start(record, this.slot, result);
    else outbox.report(record, outcome, this.slot, durationMs, payload);
    if (late || (!aborted && isThrow(outcome))) this.streaks.threw(name);
    else if (!aborted && outcome === Outcome.Succeeded) this.streaks.succeeded(name);
    const resumedAt = record.wait?.resumedAt;
    const laneMs = resumedAt === undefined ? durationMs : Math.min(durationMs, host.now() - resumedAt);
    pacing.measure(laneMs);
    this.progressAt += laneMs;
    this.finished++;
    if (overMemory) this.spent ??= 'memory';
  }

  private takeBack(keep: number): void {
    for (const record of this.tasks.splice(keep)) this.context.requeue(record);
  }
}
