import type { WorkerInfo } from '../../shared/identity.js';
import { PriorityQueue } from '../../shared/priority-queue.js';
import type { Hello, Notice, Packet, ToCoordinator } from '../../shared/protocol/messages.js';
import { Outcome, type Report, Used } from '../../shared/protocol/tasks.js';
import { Dispatch } from './dispatch.js';
import type { Fault, Succeeded, World } from './effects.js';
import { Fleet, type RunSettings } from './fleet.js';
import type { Job } from './job.js';
import type { AgentLink, Peer, WorkerRecord } from './peer.js';
import { Placement } from './placement.js';
import { Recovery } from './recovery.js';
import { Replays } from './replays.js';
import { Starvation } from './starvation.js';
import { SyncGate } from './sync-gate.js';
import { judgeLoss, judgeReport, type Verdict } from './verdict.js';

/** No more tasks go out while this much waits to be written to the journal. */
const MAX_JOURNAL_BACKLOG_BYTES = 64 * 1024 * 1024;

const retryAt = (job: Job): number => job.setbacks?.retryAt ?? 0;

/** Takes each job from its submission to exactly one outcome. Synchronous, and does no I/O. */
export class Scheduler {
  readonly fleet: Fleet;
  readonly replays: Replays;
  private readonly world: World;
  private readonly run: RunSettings;
  private readonly placement: Placement;
  private readonly dispatch: Dispatch;
  private readonly recovery: Recovery | undefined;
  private readonly starvation = new Starvation();
  private readonly backoff = new PriorityQueue<Job>((a, b) => retryAt(a) < retryAt(b));
  private readonly gate: SyncGate;
  private checkedAt = 0;
  private workersChanged = false;

  constructor(world: World, run: RunSettings) {
    const fail = (job: Job, fault: Fault): void => this.fail(job, fault);
    this.world = world;
    this.run = run;
    this.gate = new SyncGate(world);
    this.fleet = new Fleet(world, run, {
      greeted: (peer) => this.replays.catchUp(peer),
      agentGone: (peer, how) => this.agentGone(peer, how),
      workerGone: (worker, successor) => this.placement.bury(worker, successor),
      workerChanged: (worker) => this.workerChanged(worker),
    });
    this.replays = new Replays(this.fleet);
    this.placement = new Placement(this.fleet, fail);
    this.dispatch = new Dispatch(this.fleet, this.placement, run.start.concurrency);
    this.recovery =
      world.journal &&
      new Recovery(world.journal, {
        fail,
        place: (job) => this.placement.place(job),
        resolve: (result) => this.succeed(result),
      });
  }

  submit(job: Job): void {
    if (job.key && this.recovery) this.recovery.submit(job);
    else this.placement.place(job);
    this.world.wake();
  }

  /** Fails the job at once, and has its agent stop it. Returns false if it has its outcome already. */
  cancel(job: Job, fault: Fault): boolean {
    if (job.state === 'done') return false;
    job.queue?.discard(job);
    job.peer?.cancel(job.ticket);
    this.fail(job, fault);
    return true;
  }

  cancelAll(fault: Fault): void {
    const waiting = [...this.placement.clear(), ...this.backoff.extract(), ...(this.recovery?.clear() ?? [])];
    for (const job of waiting) this.fail(job, fault);
    for (const peer of this.fleet.peers.values()) {
      for (const job of peer.tickets.values()) if (job.id !== 0) this.cancel(job, fault);
    }
  }

  /** After the journal has failed: the results that it never stored cannot be delivered either. */
  dropUnsynced(fault: Fault): void {
    for (const { job } of this.gate.clear()) this.fail(job, fault);
  }

  /** Has the agents tear down. The run is over when `fleet.peers` is empty. */
  stop(teardownMs: number): void {
    this.fleet.closed = true;
    if (this.recovery?.waiting) this.recovery.giveUp(this.fleet.peers);
    for (const peer of this.fleet.peers.values()) {
      this.leaving(peer);
      peer.send({ type: 'stop', teardownMs });
    }
    this.world.wake();
  }

  greet(hello: Hello, link: AgentLink): Peer | undefined {
    const peer = this.fleet.greet(hello, link);
    if (peer) this.dispatch.reconsider(peer);
    this.workersChanged = true;
    return peer;
  }

  receive(peer: Peer, packet: Packet<ToCoordinator>): void {
    const { session } = peer;
    session.receive(packet);
    for (const message of packet.messages) if (peer.state !== 'gone') this.handle(peer, message);
    this.dispatch.reconsider(peer);
    const { received } = session;
    this.gate.afterSync(() => {
      session.confirm(received);
      this.fleet.touch(peer);
    });
  }

  /** Acts on what is due, hands out work, and returns when to come back. */
  advance(): number {
    const { world, fleet, placement, backoff, recovery } = this;
    const now = world.now();
    const beatAt = fleet.advance(now);
    if (fleet.closed) for (const peer of fleet.peers.values()) if (!peer.link) fleet.remove(peer, 'left');
    if (recovery?.waiting && fleet.clock >= this.run.agentTimeoutMs) recovery.giveUp(fleet.peers);
    while (backoff.size > 0 && retryAt(backoff.peek() as Job) <= now) placement.place(backoff.pop() as Job);
    if (this.workersChanged) placement.bindWaiting();
    this.workersChanged = false;
    if (fleet.census.failed > 0) placement.failHopeless();
    if ((world.journal?.backlogBytes ?? 0) < MAX_JOURNAL_BACKLOG_BYTES) this.dispatch.run(now);
    else this.gate.afterSync(() => world.wake());
    if (fleet.census.retiring > 0) this.retireFinished();
    if (fleet.clock !== this.checkedAt) {
      this.checkedAt = fleet.clock;
      this.starvation.check(placement, now, (text) => world.emit({ type: 'warning', text }));
    }
    this.gate.flush();
    fleet.flush();
    return Math.min(beatAt, backoff.size > 0 ? retryAt(backoff.peek() as Job) : Infinity);
  }

  private handle(peer: Peer, message: ToCoordinator): void {
    switch (message.type) {
      case 'reports':
        for (const report of message.reports) this.conclude(peer, report);
        return;
      case 'capacity':
        peer.capacity = message;
        return this.recovery?.returned(peer.hello.agentId);
      case 'worker':
        return this.fleet.update(peer, message);
      case 'joined':
        peer.lastTicket = message.lastTicket;
        this.fleet.joined(peer, message.membership);
        return this.recovery?.adopt(peer, message);
      case 'activity':
        peer.activity = { report: message, at: this.world.now() };
        return;
      case 'leaving':
        return this.leaving(peer);
      case 'stopped':
        return this.stopped(peer);
      default:
        return this.notice(peer, message);
    }
  }

  private notice(peer: Peer, notice: Notice): void {
    const job = 'ticket' in notice ? peer.tickets.get(notice.ticket) : undefined;
    if (notice.type === 'call') this.dispatch.noteCall(peer, notice, job);
    const unwanted = notice.type === 'event' && job?.state === 'done';
    this.world.emit({ type: 'notice', peer, notice, job: unwanted ? undefined : job });
  }

  private conclude(peer: Peer, report: Report): void {
    const { ticket, outcome, used, payload, durationMs } = report;
    const { journal } = this.world;
    const job = peer.release(ticket);
    if (used & Used.SharedObject) this.world.emit({ type: 'released', peer, ticket });
    if (!job) return;
    if (outcome === Outcome.Returned) return this.takeBack(job);
    const worker = peer.workers[report.slot]?.info as WorkerInfo;
    if (job.state === 'done') return;
    if (job.id !== 0) this.world.ran(worker, job, durationMs, outcome === Outcome.Succeeded);
    if (outcome !== Outcome.Succeeded) return this.enforce(job, judgeReport(job, report, worker));

    const result: Succeeded = { type: 'succeeded', job, payload, worker, durationMs };
    const kept = job.key !== '' && !(used & Used.QueueOrEvent);
    if (kept) journal?.putResult(job.key, payload, worker, durationMs);
    if (!this.recovery?.absorb(job, kept ? result : undefined)) this.succeed(result);
  }

  /** For an attempt that certainly never started. */
  private takeBack(job: Job): void {
    job.attempts--;
    if (job.key && (job.spec.atMostOnce || job.id === 0) && job.attempts === 0)
      this.world.journal?.clearStarted(job.key);
    if (job.state !== 'done') this.enforce(job, 0);
  }

  private enforce(job: Job, verdict: Verdict): void {
    if (this.recovery?.absorb(job, undefined)) return;
    if (typeof verdict !== 'number') return this.fail(job, verdict);
    if (verdict === 0 || !job.setbacks) return this.placement.place(job);
    job.setbacks.retryAt = this.world.now() + verdict;
    job.state = 'backoff';
    job.queue = this.backoff;
    this.backoff.push(job);
  }

  private succeed(result: Succeeded): void {
    result.job.state = 'done';
    this.gate.pass(result);
  }

  private fail(job: Job, fault: Fault): void {
    job.state = 'done';
    job.queue = undefined;
    this.world.emit({ type: 'failed', job, fault });
  }

  private leaving(peer: Peer): void {
    peer.state = 'leaving';
    for (const worker of peer.workers) this.placement.bury(worker, undefined);
  }

  /** Only the agent's own word shows that what it has not reported never started. */
  private stopped(peer: Peer): void {
    this.leaving(peer);
    for (const { ticket } of peer.tickets.values()) this.takeBack(peer.release(ticket) as Job);
    this.fleet.remove(peer, 'left');
  }

  private agentGone(peer: Peer, how: 'left' | 'lost'): void {
    const alone = peer.tickets.size === 1;
    for (const job of peer.tickets.values()) {
      const verdict = job.state === 'done' ? undefined : judgeLoss(job, peer.hello.name, alone);
      peer.release(job.ticket);
      if (verdict !== undefined) this.enforce(job, verdict);
    }
    this.dispatch.reconsider(peer);
    if (how === 'left') this.recovery?.returned(peer.hello.agentId);
  }

  private workerChanged(worker: WorkerRecord): void {
    this.workersChanged = true;
    if (worker.state === 'retiring') this.placement.attended.add(worker);
  }

  private retireFinished(): void {
    for (const worker of this.placement.attended) {
      if (worker.state !== 'retiring' || worker.pinned.size + worker.assigned > 0) continue;
      if (!this.backoff.items().some(({ policy }) => policy.worker === worker.info.id))
        this.fleet.retire(worker);
    }
  }
}
