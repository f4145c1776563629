import type { Payload } from '../../shared/codec/index.js';
import { workerId } from '../../shared/identity.js';
import type { LogStream, Replay, Reply } from '../../shared/protocol/messages.js';
import type { Fatal, FromWorker } from '../pipe.js';
import { DORMANT_MS } from './attempt-record.js';
import { runErrand } from './files/errands.js';
import type { Exit, ProcessListener, WorkerProcess } from './host.js';
import { Relay } from './relay.js';
import type { RunContext } from './run-context.js';
import type { RoomUser } from './share.js';
import { FROZEN } from './start-watch.js';
import type { Streaks } from './streaks.js';
import type { Asker } from './tenancy.js';
import { Workload } from './workload.js';

/** How long a stop waits for a `setup` in progress, so that its backend can be torn down. */
const SETUP_PATIENCE_MS = 5000;
/** A worker that ends by itself this soon, without having had a task, has not really been set up. */
const INFANCY_MS = 5000;

export interface Death {
  readonly reason: string;
  /** The error that it died of, if any. */
  readonly cause: Payload;
  readonly wasReady: boolean;
  readonly inSetup: boolean;
}

export interface WorkerListener {
  ready(): void;
  died(death: Death): void;
}

/** One worker process, from its start through set-up, service and teardown to its exit. */
export class Worker implements ProcessListener, Asker {
  readonly serial: number;
  readonly generation: number;
  readonly process: WorkerProcess;
  readonly workload: Workload;
  readonly relay: Relay;
  private readonly context: RunContext;
  private readonly slot: number;
  private readonly listener: WorkerListener;
  private readonly replays: Replay[] = [];
  private readonly startedAt: number;
  private readyAt: number | undefined;
  private answeredAt = -Infinity;
  /** How many `open` messages it has not answered: until then it is in set-up, or in a late replay. */
  private opening = 0;
  /** Set once it is to leave: the time that its teardown may take. */
  private teardownMs: number | undefined;
  private toldToStop = false;
  /** When it is killed for a set-up or teardown that takes too long. */
  private killAt: number;
  private lastWords: Fatal | undefined;
  private killedFor: string | undefined;

  constructor(
    context: RunContext,
    slot: number,
    generation: number,
    gpus: readonly string[],
    streaks: Streaks,
    listener: WorkerListener,
  ) {
    const { host, agent, run } = context;
    this.context = context;
    this.slot = slot;
    this.generation = generation;
    this.listener = listener;
    this.serial = ++context.processes;
    this.startedAt = host.now();
    this.killAt = this.startedAt + run.setupTimeoutMs;
    const id = workerId(context.membership, slot, generation);
    this.process = host.spawn(
      { id, agent: agent.name, host: agent.host, slot, labels: agent.labels },
      { ...run, payload: context.staging.setup.local(run.payload) },
      this,
      gpus,
    );
    this.workload = new Workload(context, slot, this.process, streaks);
    this.relay = new Relay(context.outbox, this.process, this.serial, this.workload.waiters);
    for (const replay of context.replays.values()) this.catchUpOn(replay);
    this.open();
  }

  get serving(): boolean {
    return (
      this.opening + this.replays.length === 0 &&
      this.teardownMs === undefined &&
      !this.lastWords &&
      !this.workload.killedForTask
    );
  }

  /** Gives parents that can go on their lanes back, also while it is leaving. */
  resumeWaiters(now: number): void {
    const { workload, context } = this;
    if (this.opening > 0 || this.lastWords) return;
    for (
      let record = workload.resumable;
      record && context.tenancy.takeCores(this, now);
      record = workload.resumable
    )
      workload.resume(record, now);
  }

  get addressed(): boolean {
    return this.workload.addressed;
  }

  get tenure(): RoomUser['tenure'] {
    const { readyAt, startedAt } = this;
    return readyAt === undefined ? undefined : { readyAt, setupMs: readyAt - startedAt };
  }

  get urgent(): boolean {
    const { tasks } = this.workload;
    return tasks.length === 0 || tasks.some(({ stop }) => stop);
  }

  computes(now: number): boolean {
    return this.workload.tasks.length > 0 && (now - this.answeredAt < DORMANT_MS || !this.workload.quiet);
  }

  answer({ call, status, payload }: Reply, now: number): void {
    this.answeredAt = now;
    this.relay.reply(call, status, payload);
  }

  /** A replay is part of set-up, so no task runs beside it: it waits for those that run, and no more start. */
  catchUpOn(replay: Replay): void {
    if (this.generation > (replay.covered[this.slot] ?? -1)) this.replays.push(replay);
  }

  /** Has it torn down once it has nothing in hand. */
  leave(teardownMs: number): void {
    this.teardownMs = Math.min(teardownMs, this.teardownMs ?? Infinity);
    if (this.toldToStop) this.killAt = Math.min(this.killAt, this.context.host.now() + teardownMs);
  }

  /** Acts on what is due, and returns when to come back. */
  advance(now: number): number {
    // It is dead, though its exit is still to come: none of its tasks can time out any more.
    if (this.lastWords) return Infinity;
    const next = this.workload.advance(now);
    if (
      this.replays.length > 0 &&
      this.teardownMs === undefined &&
      this.workload.idle &&
      this.context.staging.setup.ready
    )
      this.open();
    const inSetup = this.opening > 0;
    if (inSetup && this.killAt === Infinity && !this.killedFor)
      this.killAt = now + this.context.run.setupTimeoutMs;
    if (
      this.teardownMs !== undefined &&
      !this.toldToStop &&
      this.workload.idle &&
      this.workload.records.length === 0
    ) {
      this.toldToStop = true;
      this.killAt = Math.min(
        this.killAt,
        now + Math.min(this.teardownMs, inSetup ? SETUP_PATIENCE_MS : Infinity),
      );
      this.process.send({ type: 'stop' });
    }
    if (now < this.killAt) return Math.min(next, this.killAt);
    if (inSetup)
      this.killedFor = `setup did not return within setupTimeoutMs (${this.context.run.setupTimeoutMs} ms)`;
    else if (this.toldToStop) this.warn(`was killed: its teardown took over ${this.teardownMs} ms`);
    this.killAt = Infinity;
    this.process.kill();
    return Infinity;
  }

  heard(message: FromWorker): void {
    const now = this.context.host.now();
    this.workload.catchUp(now);
    this.context.host.wake();
    switch (message.type) {
      case 'result':
        return this.workload.finish(message, now);
      case 'started':
        return this.workload.started(message.ticket, now);
      case 'errand':
        return runErrand(this.context.host.mover, message, this.workload.find(message.ticket), this.process);
      case 'submit':
      case 'seen':
      case 'waiting': {
        const record = this.workload.find(message.ticket);
        return record && this.workload.waiters.heard(record, message);
      }
      case 'retire':
        this.workload.spent = 'unfit';
        return;
      case 'paused':
        return this.workload.endBatch();
      case 'event':
        return this.relay.event(message.ticket, message.payload);
      case 'call':
        return this.relay.call(message, this.workload.running, now);
      case 'withdraw':
        return this.relay.withdraw(message.call);
      case 'warning':
        return this.warn(message.text);
      case 'ready':
        if (this.killedFor || --this.opening > 0) return;
        this.killAt = this.toldToStop ? now + (this.teardownMs ?? 0) : Infinity;
        if (this.readyAt !== undefined) return;
        this.readyAt = now;
        return this.listener.ready();
      case 'fatal':
        this.lastWords = message;
        return this.process.kill();
    }
  }

  printed(stream: LogStream, payload: Buffer): void {
    const { slot, generation, process } = this;
    this.context.outbox.log({ type: 'logs', slot, generation, pid: process.pid, stream, payload });
    this.context.host.wake();
  }

  exited({ how, bySignal, lastStderr }: Exit): void {
    const { lastWords, readyAt, workload } = this;
    const now = this.context.host.now();
    let reason = this.killedFor ?? lastWords?.reason ?? how;
    const { frozen } = workload.watch;
    if (frozen) reason = FROZEN;
    else if (workload.killedForTask) reason = 'it was killed to stop a task that ignored its signal';
    else if (lastStderr && !reason.includes(lastStderr))
      reason += `\nThe worker's last stderr lines:\n${lastStderr}`;
    const hadTask = workload.died(reason, lastWords?.running, now) || workload.finished > 0;
    const byItself = lastWords !== undefined || !bySignal;
    const inSetup =
      readyAt === undefined || (!hadTask && (frozen || (byItself && now - readyAt < INFANCY_MS)));
    if (frozen) this.warn(`was replaced: ${FROZEN}`);
    if (inSetup && this.teardownMs === undefined) this.context.staging.setup.renew();
    this.context.outbox.send({ type: 'exited', process: this.serial });
    this.listener.died({ reason, cause: lastWords?.payload ?? '', wasReady: readyAt !== undefined, inSetup });
    this.context.host.wake();
  }

  private open(): void {
    for (const { id, name, payload } of this.replays.splice(0))
      this.process.send({ type: 'replay', id, name, payload: this.context.staging.setup.local(payload) });
    this.opening++;
    this.process.send({ type: 'open' });
  }

  private warn(text: string): void {
    const id = workerId(this.context.membership, this.slot, this.generation);
    this.context.outbox.send({ type: 'warning', text: `Worker ${id} on ${this.context.agent.name} ${text}` });
  }
}
