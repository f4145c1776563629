import { hasFiles } from '../../shared/codec/index.js';
import type { PriorityQueue } from '../../shared/priority-queue.js';
import { type Replay, type Run, TEARDOWN_MS, type ToAgent } from '../../shared/protocol/messages.js';
import { ANY_SLOT } from '../../shared/protocol/tasks.js';
import { ActivityReporter } from './activity.js';
import { isEntangled, openSession } from './adoption.js';
import { AttemptRecord, attemptQueue } from './attempt-record.js';
import { CapacityReporter } from './capacity.js';
import { Code } from './code.js';
import { DATA } from './files/setup-files.js';
import { Staging } from './files/staging.js';
import { balance, handOut, NO_CAPACITY, startLazy } from './hand-out.js';
import type { Host } from './host.js';
import { Outbox } from './outbox.js';
import { Pacing } from './pacing.js';
import { RetryQueues } from './retry-queues.js';
import type { AgentSettings, RunContext } from './run-context.js';
import { Slot } from './slot.js';
import { Tenancy } from './tenancy.js';
import type { Worker } from './worker.js';

/** An agent's part in one run: takes the coordinator's messages, and keeps its workers busy. */
export class Dispatcher {
  readonly outbox = new Outbox();
  readonly pacing = new Pacing();
  /** The tasks that any of its workers may run. */
  readonly queue = attemptQueue();
  readonly staging: Staging;
  readonly slots: Slot[] = [];
  /** Why it is winding down: the agent is `leaving`, or the run is `over`. */
  ending: 'leaving' | 'over' | undefined;
  private readonly host: Host;
  private readonly agent: AgentSettings;
  private readonly membership: string;
  private readonly replays = new Map<number, Replay>();
  private readonly retries = new RetryQueues();
  private context: RunContext | undefined;
  private activity = new ActivityReporter();
  private code: Code | undefined;
  private lastTicket = 0;
  private capacity = new CapacityReporter();
  /** When reports last went out. */
  private sentAt = -Infinity;
  private saidStopped = false;
  /** Tickets up to this one came from a dead coordinator. Those that have not started go back. */
  private lastInherited = 0;

  constructor(host: Host, agent: AgentSettings) {
    this.host = host;
    this.agent = agent;
    this.membership = host.randomId();
    this.staging = new Staging(host, this);
    this.rejoin();
  }

  get workers(): Worker[] {
    const workers: Worker[] = [];
    for (const { worker } of this.slots) if (worker) workers.push(worker);
    return workers;
  }

  get tenancy(): Tenancy | undefined {
    return this.context?.tenancy;
  }

  get stopped(): boolean {
    return (
      this.ending !== undefined && this.slots.every((slot) => !slot.worker) && this.staging.sends.size === 0
    );
  }

  receive(message: ToAgent): void {
    switch (message.type) {
      case 'tasks':
        for (const attempt of message.attempts) {
          this.lastTicket = attempt.ticket;
          const record = new AttemptRecord(attempt);
          if (hasFiles(attempt.args)) this.staging.fetches.admit(record);
          this.enqueue(record);
        }
        return;
      case 'cancel': {
        const tickets = new Set(message.tickets);
        return this.cancel((record) => tickets.has(record.attempt.ticket));
      }
      case 'recall':
        return this.giveBackUnplaced(({ attempt }) => message.tickets.includes(attempt.ticket));
      case 'described':
        return this.staging.described(message);
      case 'run':
        return this.begin(message);
      case 'code':
        return this.code?.answered(message.payload);
      case 'replay':
        this.replays.set(message.id, message);
        this.staging.setup.add(message.id, message.payload);
        for (const worker of this.workers) worker.catchUpOn(message);
        return;
      case 'forget':
        this.replays.delete(message.id);
        return;
      case 'retire':
        return this.slots[message.slot]?.retire(message.generation);
      case 'allow':
        return this.addSlots(message.workers);
      case 'replace':
        return this.slots[message.slot]?.replace(message.generation);
      case 'pardon':
        return this.slots[message.slot]?.streaks.pardon();
      case 'reply':
        return this.tenancy?.reply(this.workerOf(message.process), message);
      case 'outcome':
        for (const { workload } of this.workers) {
          const record = workload.waiters.inUse ? workload.find(message.ticket) : undefined;
          if (record) workload.waiters.tell(record, message);
        }
        return;
      case 'credit':
        return this.workerOf(message.process)?.relay.credit(message.cost);
      case 'logged':
        return this.outbox.logged(message.bytes);
      case 'stop':
        return this.stop(message.teardownMs);
    }
  }

  /** Acts on what is due, and returns when to come back. Workers start only if they `mayStart`. */
  advance(now: number, mayStart: boolean): number {
    const { context, slots, queue, retries, outbox, staging } = this;
    let next = Infinity;
    let sendAt = now;
    if (context) {
      context.tenancy.begin(now);
      this.pacing.update(
        now,
        queue.size > 0 || slots.some(({ worker }) => (worker?.workload.tasks.length ?? 0) > 1),
      );
      staging.fetches.advance(slots.length * context.run.concurrency);
      const canStart = mayStart && this.code?.ready === true && staging.setup.ready;
      // Slots advance twice: first to free what is overdue, then to time what has been handed out.
      for (const slot of slots) slot.advance(now, canStart);
      if (!outbox.congested) handOut(context, slots, queue, retries, now);
      next = Math.min(next, retries.advance(slots, outbox, now));
      startLazy(context, slots, queue.size + retries.size + staging.fetches.queue.size);
      for (const slot of slots) {
        next = Math.min(next, slot.advance(now, canStart));
        slot.worker?.process.throttle(outbox.logsAreBehind);
      }
      next = Math.min(next, context.tenancy.end(now));
      const { capacity, recheckAt } = balance(context, slots, queue, retries.size, now);
      sendAt = this.sentAt + this.pacing.gatherMs(queue.size, slots.length, context.run.concurrency);
      if (sendAt <= now) {
        if (outbox.gathering) this.sentAt = now;
        this.capacity.tell(this.ending ? NO_CAPACITY : capacity, slots, outbox);
      }
      next = Math.min(next, recheckAt, this.activity.advance(slots, outbox, now));
    }
    if (this.stopped && !this.saidStopped) {
      staging.setup.release();
      this.saidStopped = true;
      this.code?.close();
      this.tenancy?.share.close();
      outbox.send({ type: 'stopped' });
    }
    if (sendAt > now) return Math.min(next, sendAt);
    outbox.seal();
    return next;
  }

  /** Gives back what has not started, finishes the rest, and tears down. */
  leave(): void {
    if (this.ending) return;
    this.outbox.send({ type: 'leaving' });
    this.windDown('leaving', TEARDOWN_MS);
  }

  /** Stops for good, with nobody to tell. */
  abandon(): void {
    this.outbox.session = undefined;
    this.tenancy?.flushReplies();
    this.stop(TEARDOWN_MS);
    for (const worker of this.workers) worker.relay.reset();
  }

  /** Opens a new session, offering whatever a restarted coordinator can take over. */
  rejoin(): void {
    const { outbox, membership, lastTicket } = this;
    this.tenancy?.flushReplies();
    this.cancel(isEntangled);
    const records = this.records();
    this.lastInherited = lastTicket;
    for (const slot of this.slots) slot.streaks.pardon();
    openSession(outbox, { membership, lastTicket }, this.slots, records);
    this.capacity = new CapacityReporter(records);
    for (const worker of this.workers) worker.relay.reset();
    if (this.ending) outbox.send({ type: 'leaving' });
    // What waits may rely on broadcasts that only the restarted program can repeat.
    for (const queue of this.queues) outbox.giveBack(queue.extract());
    this.replays.clear();
    this.staging.setup.rejoin();
    this.activity = new ActivityReporter();
    this.saidStopped = false;
  }

  /** Every task that has not been reported. */
  records(): AttemptRecord[] {
    const queued = this.queues.flatMap((queue) => queue.items());
    return [
      ...queued,
      ...this.workers.flatMap((worker) => worker.workload.records),
      ...this.staging.sends.records,
    ];
  }

  private get queues(): PriorityQueue<AttemptRecord>[] {
    return [
      this.queue,
      this.staging.fetches.queue,
      ...this.retries.queues,
      ...this.slots.map((slot) => slot.own),
    ];
  }

  private begin(run: Run): void {
    if (this.ending) return;
    this.code?.rejoined();
    this.code ??= new Code(this.host, this.agent.name, this.outbox);
    this.context ??= this.contextFor(run);
    const { workers, misfit } = this.context.tenancy.share;
    this.outbox.send({ type: 'offer', workers, misfit });
    if (run.maxWorkers === 0) this.addSlots(workers);
  }

  private contextFor(run: Run): RunContext {
    const { host, agent, membership, outbox, pacing, staging, replays } = this;
    const requeue = (record: AttemptRecord): void => this.enqueue(record);
    const tenancy = new Tenancy(
      agent.sharing,
      run,
      host,
      outbox,
      pacing,
      this.queue,
      this.retries,
      this.slots,
      agent.name,
    );
    return {
      host,
      agent,
      membership,
      run,
      outbox,
      pacing,
      staging,
      tenancy,
      replays,
      processes: 0,
      requeue,
    };
  }

  private addSlots(count: number): void {
    const { context, slots } = this;
    while (context && !this.ending && slots.length < count) {
      if (slots.length === 0) this.staging.setup.add(DATA, context.run.payload);
      const slot = new Slot(context, slots.length);
      slots.push(slot);
      slot.announce();
    }
  }

  enqueue(record: AttemptRecord): void {
    const { slot, ticket, avoid } = record.attempt;
    // A timeout can only have been a guess at a task that turns out not to have started.
    if (record.stop || this.ending || ticket <= this.lastInherited) this.outbox.giveBack([record]);
    else if (avoid && !record.fetching) this.retries.push(record, avoid, this.host.now());
    else if (slot === ANY_SLOT) (record.fetching ? this.staging.fetches.queue : this.queue).push(record);
    else this.slots[slot]?.place(record);
  }

  private cancel(matches: (record: AttemptRecord) => boolean): void {
    this.giveBackUnplaced(matches);
    this.staging.sends.cancel(matches);
    for (const { own, worker } of this.slots) {
      this.outbox.giveBack(own.extract(matches));
      for (const record of worker?.workload.records.filter(matches) ?? [])
        worker?.workload.abort(record, 'cancelled');
    }
  }

  private giveBackUnplaced(matches: (record: AttemptRecord) => boolean): void {
    for (const queue of [this.queue, this.staging.fetches.queue, ...this.retries.queues])
      this.outbox.giveBack(queue.extract(matches));
  }

  private stop(teardownMs: number): void {
    this.cancel(() => true);
    this.windDown('over', teardownMs);
  }

  private windDown(ending: 'leaving' | 'over', teardownMs: number): void {
    this.ending = ending;
    this.giveBackUnplaced(() => true);
    for (const slot of this.slots) slot.stop(teardownMs);
  }

  private workerOf(process: number): Worker | undefined {
    return this.workers.find((worker) => worker.serial === process);
  }
}
