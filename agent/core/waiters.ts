import { Used } from '../../shared/protocol/tasks.js';
import type { FromWorker, ToWorker } from '../pipe.js';
import type { AttemptRecord } from './attempt-record.js';
import type { WorkerProcess } from './host.js';
import type { RunContext } from './run-context.js';
import { Wait } from './wait.js';

/** How long a task blocks on a shared object, beyond the round trips, before it has to make way for a parent. */
const BLOCKED_MS = 50;

/** One worker's tasks that have started and hold no lane, since they wait for their children. */
export class Waiters {
  /** By ticket. */
  readonly all = new Map<number, AttemptRecord>();
  /** Those that need a lane again, and those that have a timeout. */
  readonly due = new Set<AttemptRecord>();
  readonly timed = new Set<AttemptRecord>();
  /** Whether any task of this worker has had children. */
  inUse = false;
  private readonly context: RunContext;
  private readonly slot: number;
  private readonly process: WorkerProcess;

  constructor(context: RunContext, slot: number, process: WorkerProcess) {
    this.context = context;
    this.slot = slot;
    this.process = process;
  }

  /**
   * When a task that has a lane is to give it up. That includes one that blocks on a shared object, since it may
   * be waiting for a lock that a waiter holds.
   */
  yieldsAt({ wait, stop, openCalls, calledAt }: AttemptRecord): number {
    if (stop) return Infinity;
    if (wait?.forChildren) return -Infinity;
    if (openCalls === 0) return Infinity;
    const inTheWay = this.due.size > 0 || [...this.all.values()].some((other) => other.wait?.forChildren);
    return inTheWay ? calledAt + BLOCKED_MS + 2 * this.context.pacing.roundTripMs : Infinity;
  }

  /** What a task says about its children. */
  heard(record: AttemptRecord, message: Extract<FromWorker, { type: 'submit' | 'seen' | 'waiting' }>): void {
    const wait = (record.wait ??= new Wait());
    this.inUse = true;
    record.used |= Used.Children;
    if (message.type !== 'waiting') return this.context.outbox.send(message);
    wait.heard = message.heard;
    wait.awaited = wait.awaited.concat(message.awaited);
  }

  add(record: AttemptRecord, now: number): void {
    const { ticket, spec } = record.attempt;
    const wait = (record.wait ??= new Wait());
    this.all.set(ticket, record);
    this.context.pacing.measure(now - (wait.resumedAt ?? record.startedAt));
    if (spec.timeoutMs > 0) this.timed.add(record);
    const heard = wait.forChildren ? wait.heard : -1;
    this.context.outbox.send({ type: 'waiting', ticket, slot: this.slot, heard, awaited: wait.awaited });
    wait.awaited = [];
  }

  /** Passes a reply or a child's outcome on to the worker, unless its task needs a lane first. */
  tell(record: AttemptRecord | undefined, message: ToWorker): void {
    const wait = record?.wait;
    if (record && wait && !record.stop && this.all.has(record.attempt.ticket)) {
      wait.held.push(message);
      this.due.add(record);
      return;
    }
    if (wait && message.type === 'outcome') wait.told++;
    this.process.send(message);
  }

  /** It has been told to stop. It hears all at once, but has its time to obey only from when it has a lane. */
  stop(record: AttemptRecord): void {
    const { ticket } = record.attempt;
    if (record.stop === 'timeout') this.context.outbox.send({ type: 'expired', ticket });
    if (!this.all.has(ticket)) return;
    this.due.add(record);
    this.flush(record);
  }

  resume(record: AttemptRecord, now: number): void {
    const { ticket } = record.attempt;
    this.remove(ticket);
    (record.wait as Wait).resumedAt = now;
    this.context.outbox.send({ type: 'resumed', ticket });
  }

  /** Gives the record, if it was here. */
  remove(ticket: number): AttemptRecord | undefined {
    const record = this.all.get(ticket);
    if (!record) return undefined;
    this.all.delete(ticket);
    this.due.delete(record);
    this.timed.delete(record);
    this.flush(record);
    return record;
  }

  /** Takes them all out. */
  clear(): AttemptRecord[] {
    return [...this.all.keys()].flatMap((ticket) => this.remove(ticket) ?? []);
  }

  private flush(record: AttemptRecord): void {
    for (const message of record.wait?.held.splice(0) ?? []) this.tell(record, message);
  }
}
