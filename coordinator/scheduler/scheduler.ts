import { hasFiles } from '../../shared/codec/index.js';
import type { WorkerInfo } from '../../shared/identity.js';
import type { Hello, Notice, Packet, ToCoordinator } from '../../shared/protocol/messages.js';
import { Outcome, type Report, Used } from '../../shared/protocol/tasks.js';
import type { AgentLink, AgentRecord, WorkerRecord } from './agent-record.js';
import { Backoff } from './backoff.js';
import { Dispatch } from './dispatch.js';
import type { Fault, Succeeded, World } from './effects.js';
import { Nearness } from './files/nearness.js';
import { Fleet, type RunSettings } from './fleet.js';
import { Limits } from './limits.js';
import type { Outlook } from './outlook.js';
import { Patience } from './patience.js';
import { Placement } from './placement.js';
import { Quota } from './quota.js';
import { Recovery } from './recovery.js';
import { Replays } from './replays.js';
import { STALLED } from './stalls.js';
import { Starvation } from './starvation.js';
import { SyncGate } from './sync-gate.js';
import type { TaskRecord } from './task-record.js';
import { Trials } from './trials.js';
import { judgeLoss, judgeReport, type Verdict } from './verdict.js';

/** No more tasks go out while this much waits to be written to the journal. */
const MAX_JOURNAL_BACKLOG_BYTES = 64 * 1024 * 1024;

/** Takes each task from its submission to exactly one outcome. Synchronous, and does no I/O. */
export class Scheduler {
  readonly fleet: Fleet;
  readonly replays: Replays;
  outlook: Outlook | undefined;
  private readonly world: World;
  private readonly run: RunSettings;
  private readonly placement: Placement;
  private readonly nearness: Nearness;
  private readonly dispatch: Dispatch;
  private readonly recovery: Recovery | undefined;
  private readonly starvation = new Starvation();
  private readonly backoff = new Backoff();
  private readonly limits = new Limits((task) => this.admit(task));
  private readonly patience = new Patience();
  private readonly trials: Trials;
  private readonly gate: SyncGate;
  private readonly quota: Quota;
  private checkedAt = 0;
  private workersChanged = false;

  constructor(world: World, run: RunSettings) {
    const fail = (task: TaskRecord, fault: Fault): void => this.fail(task, fault);
    this.world = world;
    this.run = run;
    this.gate = new SyncGate(world);
    this.fleet = new Fleet(world, run, {
      greeted: (agent) => this.replays.catchUp(agent),
      agentGone: (agent, how) => this.agentGone(agent, how),
      workerGone: (worker, successor) => this.placement.workerGone(worker, successor),
      workerChanged: (worker) => this.workerChanged(worker),
    });
    this.replays = new Replays(this.fleet);
    this.quota = new Quota(this.fleet, run.start.maxWorkers);
    this.placement = new Placement(this.fleet, fail);
    this.nearness = new Nearness(world, this.fleet);
    this.trials = new Trials(world, this.fleet, this.placement, this.patience);
    this.dispatch = new Dispatch(
      this.fleet,
      this.placement,
      this.nearness,
      this.trials,
      this.patience,
      run.start.concurrency,
    );
    this.recovery =
      world.journal &&
      new Recovery(world.journal, {
        fail,
        place: (task) => this.place(task),
        adopt: (task) => task.policy.limit && this.limits.count(task),
        resolve: (result) => this.succeed(result),
      });
  }

  submit(task: TaskRecord): void {
    if (task.key && this.recovery) this.recovery.submit(task);
    else this.place(task);
    this.world.wake();
  }

  /** Fails the task at once, and has its agent stop it. Returns false if it has its outcome already. */
  cancel(task: TaskRecord, fault: Fault): boolean {
    if (task.state === 'done') return false;
    task.queue?.discard(task);
    task.agent?.cancel(task.ticket);
    if (task.state === 'asking') this.backoff.asking.delete(task);
    this.fail(task, fault);
    return true;
  }

  /** Answers a `doubt`: with a fault to give the task up, or with none to retry it. */
  decide(task: TaskRecord, fault: Fault | undefined): void {
    const delayMs = this.backoff.asking.get(task);
    if (delayMs === undefined) return;
    this.backoff.asking.delete(task);
    if (fault) this.fail(task, fault);
    else this.retry(task, delayMs);
    this.world.wake();
  }

  cancelAll(fault: Fault): void {
    const waiting = [
      ...this.placement.clear(),
      ...this.backoff.clear(),
      ...this.limits.clear(),
      ...(this.recovery?.clear() ?? []),
    ];
    for (const task of waiting) this.fail(task, fault);
    for (const agent of this.fleet.agents.values()) {
      for (const task of agent.tickets.values()) if (task.id !== 0) this.cancel(task, fault);
    }
  }

  /** After the journal has failed: the results that it never stored cannot be delivered either. */
  dropUnsynced(fault: Fault): void {
    for (const { task } of this.gate.clear()) this.fail(task, fault);
  }

  /** Has the agents tear down. The run is over when `fleet.agents` is empty. */
  stop(teardownMs: number): void {
    this.fleet.closed = true;
    if (this.recovery?.waiting) this.recovery.giveUp(this.fleet.agents);
    for (const agent of this.fleet.agents.values()) {
      this.leaving(agent);
      agent.send({ type: 'stop', teardownMs });
    }
    this.world.wake();
  }

  /** Call again whenever what it says has changed. */
  foresee(outlook: Outlook): void {
    this.outlook = outlook;
    this.world.wake();
  }

  greet(hello: Hello, link: AgentLink): AgentRecord | undefined {
    const agent = this.fleet.greet(hello, link);
    if (agent) this.dispatch.reconsider(agent);
    this.workersChanged = true;
    return agent;
  }

  receive(agent: AgentRecord, packet: Packet<ToCoordinator>): void {
    const { session } = agent;
    session.receive(packet);
    for (const message of packet.messages) if (agent.state !== 'gone') this.handle(agent, message);
    this.dispatch.reconsider(agent);
    const { received } = session;
    this.gate.afterSync(() => {
      session.confirm(received);
      this.fleet.touch(agent);
    });
  }

  /** Acts on what is due, hands out work, and returns when to come back. */
  advance(): number {
    const { world, fleet, placement, backoff, recovery } = this;
    const now = world.now();
    const beatAt = fleet.advance(now);
    if (fleet.closed) for (const agent of fleet.agents.values()) if (!agent.link) fleet.remove(agent, 'left');
    if (recovery?.waiting && fleet.clock >= this.run.agentTimeoutMs) recovery.giveUp(fleet.agents);
    for (let task = backoff.due(now); task; task = backoff.due(now)) this.place(task);
    if (fleet.census.retiring > 0) this.retireFinished();
    let next = Math.min(beatAt, backoff.nextAt, this.limits.advance(now));
    this.quota.distribute(recovery?.waiting ?? false);
    if (this.workersChanged) placement.bindWaiting();
    this.workersChanged = false;
    if (fleet.census.failed > 0 || this.outlook) placement.failHopeless(this.outlook);
    if ((world.journal?.backlogBytes ?? 0) < MAX_JOURNAL_BACKLOG_BYTES)
      next = Math.min(next, this.dispatch.run(now));
    else this.gate.afterSync(() => world.wake());
    if (fleet.clock !== this.checkedAt) {
      this.checkedAt = fleet.clock;
      const warn = (text: string): void => world.emit({ type: 'warning', text });
      this.starvation.check(placement, now, warn);
      this.quota.check(now, warn);
    }
    this.gate.flush();
    fleet.flush();
    return next;
  }

  private handle(agent: AgentRecord, message: ToCoordinator): void {
    switch (message.type) {
      case 'reports':
        for (const report of message.reports) this.conclude(agent, report);
        return;
      case 'capacity':
        agent.capacity = message;
        return this.recovery?.returned(agent.hello.agentId);
      case 'offer':
        return this.quota.offered(agent, message);
      case 'worker':
        return this.fleet.update(agent, message);
      case 'joined':
        agent.lastTicket = message.lastTicket;
        this.fleet.joined(agent, message.membership);
        return this.recovery?.adopt(agent, message);
      case 'activity':
        agent.activity = { report: message, at: this.world.now() };
        return;
      case 'aside':
        return this.trials.update(agent, message.slot, message.name);
      case 'started': {
        const task = agent.tickets.get(message.ticket);
        return task?.policy.limit && this.limits.started(task, this.world.now());
      }
      case 'leaving':
        return this.leaving(agent);
      case 'stopped':
        return this.stopped(agent);
      default:
        return this.notice(agent, message);
    }
  }

  private notice(agent: AgentRecord, notice: Notice): void {
    const task = 'ticket' in notice ? agent.tickets.get(notice.ticket) : undefined;
    if (notice.type === 'call') this.dispatch.noteCall(agent, notice, task);
    const unwanted = notice.type === 'event' && task?.state === 'done';
    this.world.emit({ type: 'notice', agent, notice, task: unwanted ? undefined : task });
  }

  private conclude(agent: AgentRecord, report: Report): void {
    const { ticket, outcome, used, payload, durationMs } = report;
    const { journal } = this.world;
    const task = this.release(agent, ticket, outcome !== Outcome.Returned);
    if (used & Used.SharedObject) this.world.emit({ type: 'released', agent, ticket });
    if (hasFiles(payload) && (!task || task.state === 'done')) this.world.emit({ type: 'unwanted', payload });
    if (!task) return;
    if (outcome === Outcome.Returned) return this.takeBack(task);
    if (outcome === Outcome.BadFile || outcome === Outcome.Refused)
      return this.takeBack(task, this.nearness.refusals.judge(agent, task, report));
    const worker = agent.workers[report.slot]?.info as WorkerInfo;
    if (task.state === 'done') return;
    if (task.id !== 0) this.world.ran(worker, task, durationMs, outcome === Outcome.Succeeded);
    if (this.trials.size > 0) this.trials.witness(agent, report, task.spec.name);
    if (outcome !== Outcome.Succeeded) return this.enforce(task, judgeReport(task, report, worker));

    this.patience.succeeded(durationMs);
    if (hasFiles(payload) || hasFiles(task.args)) this.nearness.succeeded(agent, task, payload);
    const result: Succeeded = { type: 'succeeded', task, payload, worker, durationMs };
    const kept = task.key !== '' && !(used & Used.QueueOrEvent);
    if (kept) journal?.putResult(task.key, payload, worker, durationMs);
    if (!this.recovery?.absorb(task, kept ? result : undefined)) this.succeed(result);
  }

  /** Ends a ticket, and with it the task's part in its limit. */
  private release(agent: AgentRecord, ticket: number, mayHaveStarted: boolean): TaskRecord | undefined {
    const task = agent.release(ticket);
    if (!task?.policy.limit) return task;
    if (mayHaveStarted) this.limits.started(task, this.world.now());
    this.limits.release(task);
    return task;
  }

  /** For an attempt that certainly never started. */
  private takeBack(task: TaskRecord, verdict: Verdict = 0): void {
    task.attempts--;
    if (task.key && (task.spec.atMostOnce || task.id === 0) && task.attempts === 0)
      this.world.journal?.clearStarted(task.key);
    if (task.state !== 'done') this.enforce(task, verdict);
  }

  private enforce(task: TaskRecord, verdict: Verdict): void {
    if (this.recovery?.absorb(task, undefined)) return;
    if (typeof verdict === 'number') return this.retry(task, verdict);
    if (!('retry' in verdict)) return this.fail(task, verdict);
    if (!task.policy.shouldRetry) return this.retry(task, verdict.delayMs);
    task.state = 'asking';
    this.backoff.asking.set(task, verdict.delayMs);
    this.world.emit({ type: 'doubt', task, fault: verdict.retry });
  }

  private retry(task: TaskRecord, delayMs: number): void {
    if (delayMs === 0) this.place(task);
    else this.backoff.delay(task, this.world.now() + delayMs);
  }

  private place(task: TaskRecord): void {
    if (task.policy.limit) this.limits.wait(task);
    else this.admit(task);
  }

  private admit(task: TaskRecord): void {
    if (task.setbacks) task.setbacks.placedAt ??= this.world.now();
    this.placement.place(task);
  }

  private succeed(result: Succeeded): void {
    result.task.state = 'done';
    this.gate.pass(result);
  }

  private fail(task: TaskRecord, fault: Fault): void {
    task.state = 'done';
    task.queue = undefined;
    if (task.policy.limit && !task.agent) this.limits.release(task);
    this.world.emit({ type: 'failed', task, fault });
  }

  private leaving(agent: AgentRecord): void {
    agent.state = 'leaving';
    for (const worker of agent.workers) this.placement.workerGone(worker, undefined);
  }

  /** Only the agent's own word shows that what it has not reported never started. */
  private stopped(agent: AgentRecord): void {
    this.leaving(agent);
    for (const { ticket } of agent.tickets.values())
      this.takeBack(this.release(agent, ticket, false) as TaskRecord);
    this.fleet.remove(agent, 'left');
  }

  private agentGone(agent: AgentRecord, how: 'left' | 'lost'): void {
    this.quota.agentGone(agent);
    const alone = agent.tickets.size === 1;
    const name = agent.hello.name + (agent.stalls.hopeless ? `, ${STALLED}` : '');
    for (const task of agent.tickets.values()) {
      const verdict = task.state === 'done' ? undefined : judgeLoss(task, name, alone);
      this.release(agent, task.ticket, true);
      if (verdict !== undefined) this.enforce(task, verdict);
    }
    for (const slot of agent.aside) this.trials.update(agent, slot, '');
    this.dispatch.reconsider(agent);
    if (how === 'left') this.recovery?.returned(agent.hello.agentId);
  }

  private workerChanged(worker: WorkerRecord): void {
    this.workersChanged = true;
    if (worker.state === 'retiring') this.placement.toFeed.add(worker);
  }

  private retireFinished(): void {
    for (const worker of this.placement.toFeed) {
      if (worker.state !== 'retiring' || worker.pinned.size + worker.assigned > 0) continue;
      const { id } = worker.info;
      if (!this.backoff.hasPinned(id) && !this.limits.rush(id)) this.fleet.retire(worker);
    }
  }
}
