import type { Payload } from '../../shared/codec/index.js';
import type { WorkerState } from '../../shared/identity.js';
import { TEARDOWN_MS } from '../../shared/protocol/messages.js';
import { isAddressed } from '../../shared/protocol/tasks.js';
import { type AttemptRecord, attemptQueue } from './attempt-record.js';
import type { RunContext } from './run-context.js';
import type { RoomUser } from './share.js';
import { Streaks } from './streaks.js';
import { type Death, Worker } from './worker.js';

/** The waits before further attempts at a `setup` that fails. After these, the slot counts as failed. */
const SETUP_BACKOFF_MS = [100, 400];
/** A failed slot keeps trying this often, in case the cause goes away. */
const FAILED_RETRY_MS = 30_000;

/** One place for a worker: starts it, and replaces it when it dies, fails or is past a limit. */
export class Slot implements RoomUser {
  readonly index: number;
  /** The tasks placed on this generation's worker. */
  readonly own = attemptQueue();
  readonly streaks: Streaks;
  generation = 0;
  state: WorkerState;
  /** May still be the previous generation's: a successor starts only once that has let go of its resources. */
  worker: Worker | undefined;
  private readonly context: RunContext;
  private startAt = 0;
  private setupFailures = 0;
  private failure: { reason: string; cause: Payload } = { reason: '', cause: '' };
  private stopping = false;
  private changedAt = 0;
  /** The generation whose worker is to make room for another pool's. */
  private evicted = -1;

  constructor(context: RunContext, index: number) {
    this.context = context;
    this.index = index;
    this.streaks = new Streaks(context, index);
    this.state = context.run.lazy ? 'lazy' : 'starting';
  }

  /** How many more tasks its worker may be handed before it is past a limit. Those on overtime need none. */
  get allowance(): number {
    const workload = this.worker?.workload;
    const { maxTasks } = this.context.run;
    if (!workload || workload.spent || (this.evicted === this.generation && !this.addressed)) return 0;
    return maxTasks > 0
      ? Math.max(0, maxTasks - workload.finished - workload.tasks.length - workload.waiters.all.size)
      : Infinity;
  }

  /** How many unplaced tasks it can run at once. Placed ones come first, and so take lanes away. */
  get lanes(): number {
    const { worker } = this;
    if (this.state !== 'ready' || !worker?.serving) return 0;
    const { running, room, unplaced } = worker.workload;
    // A lane that `handOut` would not fill must not count, or its task would go back and forth.
    if (room === 0 || this.own.size > 0 || this.streaks.asideFor) return unplaced;
    return unplaced + Math.min(this.allowance, this.context.run.concurrency - running.length);
  }

  get awaited(): boolean {
    return !this.worker && this.own.size > 0 && !this.context.tenancy.orphaned;
  }

  get vacating(): boolean {
    const { worker, generation, state, context } = this;
    if (this.stopping || worker?.generation !== generation) return true;
    return (state === 'retiring' || this.allowance === 0) && !context.tenancy.orphaned;
  }

  get lingersSince(): number | undefined {
    const workload = this.worker?.workload;
    return this.state === 'retiring' && workload?.idle
      ? Math.max(this.changedAt, workload.progressAt)
      : undefined;
  }

  /** A restarted program repeats what it had addressed, so an orphan has nothing to lose. */
  get addressed(): boolean {
    if (this.context.tenancy.orphaned) return false;
    return (
      this.worker?.addressed === true || this.own.items().some(({ attempt }) => isAddressed(attempt.spec))
    );
  }

  get tenure(): RoomUser['tenure'] {
    return this.worker?.tenure;
  }

  vacate(): void {
    if (this.context.tenancy.orphaned) this.retire(this.generation);
    else this.evicted = this.generation;
    this.context.host.wake();
  }

  fail(reason: string): void {
    this.failure = { reason, cause: '' };
    this.succeed('failed');
    this.context.host.wake();
  }

  place(record: AttemptRecord): void {
    const { generation, overtime } = record.attempt;
    const open = this.state === 'retiring' ? overtime : this.state !== 'failed';
    if (open && generation === this.generation && !this.stopping) this.own.push(record);
    else this.context.outbox.giveBack([record]);
  }

  startLazy(): void {
    if (this.state === 'lazy' && !this.stopping && this.context.tenancy.share.hasRoom())
      this.become('starting');
  }

  /** Has its worker take no more tasks, after which that is retiring. */
  replace(generation: number): void {
    if (this.worker?.generation === generation) this.worker.workload.spent = 'unfit';
  }

  retire(generation: number): void {
    if (generation !== this.generation || this.stopping) return;
    this.setupFailures = 0;
    this.worker?.leave(TEARDOWN_MS);
    this.succeed(this.context.run.lazy ? 'lazy' : 'starting');
  }

  stop(teardownMs: number): void {
    this.stopping = true;
    this.context.outbox.giveBack(this.own.extract());
    this.worker?.leave(teardownMs);
  }

  /** Acts on what is due, and returns when to come back. */
  advance(now: number, mayStart: boolean): number {
    if (this.own.size > 0) this.startLazy();
    if (!this.worker) {
      if (this.stopping || this.state === 'lazy' || !mayStart) return Infinity;
      if (now < this.startAt) return this.startAt;
      const gpus = this.context.tenancy.share.takeRoom(this);
      if (!gpus) {
        if (this.state === 'starting') this.become('lazy');
        return Infinity;
      }
      this.streaks.restart();
      this.worker = new Worker(this.context, this.index, this.generation, gpus, this.streaks, {
        ready: () => this.ready(),
        died: (death) => this.died(death),
      });
      this.announce();
    }
    if (
      this.state === 'ready' &&
      this.allowance === 0 &&
      this.worker.workload.idle &&
      !this.context.staging.sends.comeFrom(this.index)
    ) {
      this.context.outbox.giveBack(this.own.extract((record) => !record.attempt.overtime));
      this.become('retiring', this.worker.workload.spent);
    }
    // An eviction gives way to a pinned task that was already on its way.
    if (this.state === 'retiring' && this.evicted === this.generation && this.allowance > 0)
      this.become('ready');
    return this.worker.advance(now);
  }

  announce(reason = ''): void {
    const { index: slot, generation, state, worker } = this;
    const pid = worker?.generation === generation ? worker.process.pid : 0;
    const failure = state === 'failed' ? this.failure : { reason, cause: '' };
    this.context.outbox.send({
      type: 'worker',
      slot,
      generation,
      state,
      pid,
      reason: failure.reason,
      payload: failure.cause,
    });
  }

  private ready(): void {
    if (this.worker?.generation === this.generation && !this.stopping) this.become('ready');
  }

  private died({ reason, cause, wasReady, inSetup }: Death): void {
    const retired = this.worker?.generation !== this.generation;
    this.worker = undefined;
    this.context.tenancy.share.freeRoom(this);
    if (retired || this.stopping) return;
    if (!inSetup) {
      this.setupFailures = 0;
      return this.succeed(this.context.run.lazy ? 'lazy' : 'starting', reason);
    }
    const backoffMs = SETUP_BACKOFF_MS[this.setupFailures++];
    this.startAt = this.context.host.now() + (backoffMs ?? FAILED_RETRY_MS);
    this.failure = { reason, cause };
    // Attempts at set-up are one worker, so that what is pinned to it can wait for the attempt that succeeds.
    if (backoffMs === undefined && this.state !== 'failed') this.succeed('failed');
    else if (wasReady) this.succeed('starting', reason);
    else this.announce();
  }

  private succeed(state: WorkerState, reason?: string): void {
    this.context.outbox.giveBack(this.own.extract());
    this.generation++;
    this.become(state, reason);
  }

  private become(state: WorkerState, reason?: string): void {
    this.state = state;
    this.changedAt = this.context.host.now();
    this.announce(reason);
  }
}
