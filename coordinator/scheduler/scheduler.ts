import { asCounter } from '../../shared/protocol/bytes.js';
import type { Hello, Notice, Packet, Progress, ToCoordinator } from '../../shared/protocol/messages.js';
import type { AgentLink, AgentRecord, WorkerRecord } from './agent-record.js';
import type { Families } from './children/families.js';
import { Stranded } from './children/stranded.js';
import { Course } from './course.js';
import { Dispatch } from './dispatch.js';
import type { World } from './effects.js';
import type { Fault } from './fault.js';
import { Nearness } from './files/nearness.js';
import { Fleet, type RunSettings } from './fleet.js';
import type { Outlook } from './outlook.js';
import { Patience } from './patience.js';
import { Placement } from './placement.js';
import { Quota } from './quota.js';
import { Replays } from './replays.js';
import { STALLED } from './stalls.js';
import { Starvation } from './starvation.js';
import { SyncGate } from './sync-gate.js';
import type { TaskRecord } from './task-record.js';
import { Trials } from './trials.js';

/** No more tasks go out while this much waits to be written to the journal. */
const MAX_JOURNAL_BACKLOG_BYTES = 64 * 1024 * 1024;

/** Joins the course of the tasks to the fleet: takes the agents' messages, and hands out work. Synchronous, and does no I/O. */
export class Scheduler {
  readonly fleet: Fleet;
  readonly replays: Replays;
  readonly families: Families;
  readonly quota: Quota;
  outlook: Outlook | undefined;
  private readonly world: World;
  private readonly run: RunSettings;
  private readonly placement: Placement;
  private readonly dispatch: Dispatch;
  private readonly course: Course;
  private readonly starvation = new Starvation();
  private readonly stranded = new Stranded();
  private readonly trials: Trials;
  private readonly gate: SyncGate;
  private checkedAt = 0;
  private workersChanged = false;

  constructor(world: World, run: RunSettings) {
    const fail = (task: TaskRecord, fault: Fault): void => this.course.fail(task, fault);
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
    const { fleet, placement, gate } = this;
    const nearness = new Nearness(world, fleet);
    const patience = new Patience();
    const trials = (this.trials = new Trials(world, fleet, placement, patience));
    this.dispatch = new Dispatch(fleet, placement, nearness, trials, patience, run.start.concurrency);
    this.course = new Course(world, { placement, nearness, trials, patience, gate });
    this.families = this.course.families;
  }

  submit(task: TaskRecord): void {
    this.course.submit(task);
  }

  /** Fails the task at once, and has its agent stop it. Returns false if it has its outcome already. */
  cancel(task: TaskRecord, fault: Fault): boolean {
    return this.course.cancel(task, fault);
  }

  /** Answers a `doubt`: with a fault to give the task up, or with none to retry it. */
  decide(task: TaskRecord, fault: Fault | undefined): void {
    this.course.decide(task, fault);
  }

  cancelAll(fault: Fault): void {
    this.course.failWaiting(fault);
    for (const agent of this.fleet.agents.values()) {
      for (const task of agent.tickets.values()) if (task.id !== 0) this.cancel(task, fault);
    }
  }

  /** After the journal has failed: the results that it never stored cannot be delivered either. */
  dropUnsynced(fault: Fault): void {
    for (const { task } of this.gate.clear()) this.course.fail(task, fault);
  }

  /** Has the agents tear down. The run is over when `fleet.agents` is empty. */
  stop(teardownMs: number): void {
    this.fleet.closed = true;
    if (this.course.recovery?.waiting) this.course.recovery.giveUp(this.fleet.agents);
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
    const { world, fleet, placement, course, families } = this;
    const { recovery } = course;
    const now = world.now();
    const beatAt = fleet.advance(now);
    if (fleet.closed) for (const agent of fleet.agents.values()) if (!agent.link) fleet.remove(agent, 'left');
    if (recovery?.waiting && fleet.clock >= this.run.agentTimeoutMs) recovery.giveUp(fleet.agents);
    if (fleet.census.retiring > 0) this.retireFinished();
    let next = Math.min(beatAt, course.advance(now));
    this.quota.distribute(recovery?.waiting ?? false);
    if (this.workersChanged) placement.bindWaiting();
    this.workersChanged = false;
    if (fleet.census.failed > 0 || this.outlook) placement.failHopeless(this.outlook);
    if ((world.journal?.backlogBytes ?? 0) < MAX_JOURNAL_BACKLOG_BYTES)
      next = Math.min(next, this.dispatch.run(now, families.size));
    else this.gate.afterSync(() => world.wake());
    if (fleet.clock !== this.checkedAt) {
      this.checkedAt = fleet.clock;
      const warn = (text: string): void => world.emit({ type: 'warning', text });
      this.starvation.check(placement, this.outlook, now, warn);
      this.quota.check(now, warn);
      if (families.size > 0) this.stranded.check(fleet, placement, (task, fault) => this.cancel(task, fault));
    }
    this.gate.flush();
    fleet.flush();
    return next;
  }

  private handle(agent: AgentRecord, message: ToCoordinator): void {
    switch (message.type) {
      case 'reports':
        for (const report of message.reports) this.course.conclude(agent, report);
        return;
      case 'capacity':
        agent.capacity = message;
        return this.course.recovery?.returned(agent.hello.agentId);
      case 'offer':
        return this.quota.offered(agent, message);
      case 'worker':
        return this.fleet.update(agent, message);
      case 'joined':
        agent.lastTicket = asCounter(message.lastTicket);
        this.fleet.joined(agent, message.membership);
        return this.course.recovery?.adopt(agent, message);
      case 'activity':
        agent.activity = { report: message, at: this.world.now() };
        return;
      case 'aside':
        return this.trials.update(agent, message.slot, message.name);
      case 'started':
      case 'submit':
      case 'waiting':
      case 'resumed':
      case 'seen':
      case 'expired':
        return this.progress(agent, message);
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

  private progress(agent: AgentRecord, message: Progress): void {
    const task = agent.tickets.get(message.ticket);
    if (!task) return;
    if (message.type === 'waiting') this.dispatch.noteDependence(agent, task);
    this.course.progress(agent, task, message);
  }

  private leaving(agent: AgentRecord): void {
    agent.state = 'leaving';
    for (const worker of agent.workers) this.placement.workerGone(worker, undefined);
  }

  private stopped(agent: AgentRecord): void {
    this.leaving(agent);
    this.course.takeAllBack(agent);
    this.fleet.remove(agent, 'left');
  }

  private agentGone(agent: AgentRecord, how: 'left' | 'lost'): void {
    this.quota.agentGone(agent);
    this.course.lose(agent, agent.hello.name + (agent.stalls.hopeless ? `, ${STALLED}` : ''));
    for (const slot of agent.aside) this.trials.update(agent, slot, '');
    this.dispatch.reconsider(agent);
    if (how === 'left') this.course.recovery?.returned(agent.hello.agentId);
  }

  private workerChanged(worker: WorkerRecord): void {
    this.workersChanged = true;
    if (worker.state === 'retiring') this.placement.toFeed.add(worker);
  }

  private retireFinished(): void {
    for (const worker of this.placement.toFeed) {
      if (worker.state !== 'retiring' || worker.pinned.size + worker.assigned + worker.parents > 0) continue;
      if (!this.course.owes(worker.info.id)) this.fleet.retire(worker);
    }
  }
}
