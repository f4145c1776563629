import type { PriorityQueue } from '../../shared/priority-queue.js';
import type { Reply } from '../../shared/protocol/messages.js';
import type { Need } from '../../shared/resources.js';
import type { AttemptRecord } from './attempt-record.js';
import type { Host } from './host.js';
import type { Outbox } from './outbox.js';
import type { Pacing } from './pacing.js';
import type { RetryQueues } from './retry-queues.js';
import type { CoreUser, RoomUser, Share, SharedMachine, Tenant } from './share.js';

/** Tasks that other pools have kept waiting for this long go back, in case another agent is free. It doubles each time. */
const PATIENCE_MS = 1000;
/** Those that are not sent again by then have found one. */
const RETURN_MS = 1500;

/** A worker whose tasks may have given up their cores to wait for a reply. */
export interface Asker extends CoreUser {
  /** Whether a reply may not wait: no task needs it, or one has to stop. */
  readonly urgent: boolean;
  answer(reply: Reply, now: number): void;
}

/** A run's life as one of several on a machine: it asks for cores, and keeps what has to wait for them. */
export class Tenancy implements Tenant {
  readonly share: Share;
  /** Its coordinator has been gone for so long that it may never return. Its workers then yield to any other pool. */
  orphaned = false;
  offersElsewhere = false;
  /** In this step, a worker had room for a task and was not given the cores. */
  refused = false;
  private readonly replies = new Map<Asker, Reply[]>();
  private patienceMs = PATIENCE_MS;
  private blockedSince: number | undefined;
  private gaveBackAt = -Infinity;

  constructor(
    machine: SharedMachine,
    need: Need,
    private readonly host: Host,
    private readonly outbox: Outbox,
    private readonly pacing: Pacing,
    private readonly queue: PriorityQueue<AttemptRecord>,
    private readonly retries: RetryQueues,
    readonly slots: readonly RoomUser[],
    private readonly agentName: string,
  ) {
    this.share = machine.join(need, this);
  }

  get hasBacklog(): boolean {
    return this.queue.size + this.retries.size > 0 && !this.orphaned;
  }

  get roundTripMs(): number {
    return this.pacing.roundTripMs;
  }

  wake(): void {
    this.host.wake();
  }

  warn(text: string): void {
    this.outbox.send({ type: 'warning', text: `Agent ${this.agentName} ${text}` });
  }

  takeCores(user: CoreUser, now: number): boolean {
    if (!this.share.takeCores(user, now)) {
      this.refused = true;
      return false;
    }
    this.blockedSince = undefined;
    this.patienceMs = PATIENCE_MS;
    return true;
  }

  /** A reply sets a task going again, so it is passed on once its worker has cores. */
  reply(asker: Asker | undefined, reply: Reply): void {
    if (!asker) return;
    const waiting = this.replies.get(asker);
    if (waiting) waiting.push(reply);
    else this.replies.set(asker, [reply]);
  }

  /** For when the coordinator that sent them is gone, and its open calls are to be settled. */
  flushReplies(): void {
    for (const asker of this.replies.keys()) this.answer(asker, this.host.now());
  }

  /** Call before any hand-out of a step. */
  begin(now: number): void {
    this.offersElsewhere &&= this.queue.size === 0 && now - this.gaveBackAt < RETURN_MS;
    this.refused = false;
    this.share.begin(now);
    if (this.replies.size === 0) return;
    for (const asker of this.replies.keys())
      if (asker.urgent || asker.computes(now) || this.share.takeCores(asker, now)) this.answer(asker, now);
  }

  /** Call after them. Returns when to come back. */
  end(now: number): number {
    const next = this.share.end(now);
    if (!this.share.blocked || this.queue.size === 0) this.blockedSince = undefined;
    else if (now - (this.blockedSince ??= now) >= this.patienceMs) {
      this.outbox.giveBack(this.queue.extract());
      this.patienceMs *= 2;
      this.gaveBackAt = now;
      this.offersElsewhere = true;
    }
    return next;
  }

  private answer(asker: Asker, now: number): void {
    for (const reply of this.replies.get(asker) ?? []) asker.answer(reply, now);
    this.replies.delete(asker);
  }
}
