import { hasFiles } from '../../shared/codec/index.js';
import type { WorkerInfo } from '../../shared/identity.js';
import type { Progress } from '../../shared/protocol/messages.js';
import { Outcome, type Report, Used } from '../../shared/protocol/tasks.js';
import type { AgentRecord } from './agent-record.js';
import { Backoff } from './backoff.js';
import { Families } from './children/families.js';
import { hasFollowUps } from './children/follow-ups.js';
import type { Succeeded, World } from './effects.js';
import type { Fault } from './fault.js';
import type { Nearness } from './files/nearness.js';
import { Limits } from './limits.js';
import type { Patience } from './patience.js';
import type { Placement } from './placement.js';
import { Recovery } from './recovery.js';
import type { SyncGate } from './sync-gate.js';
import type { TaskRecord } from './task-record.js';
import type { Trials } from './trials.js';
import { isFault, judgeLoss, judgeReport, type Verdict } from './verdict.js';

export interface CourseParts {
  readonly placement: Placement;
  readonly nearness: Nearness;
  readonly trials: Trials;
  readonly patience: Patience;
  readonly gate: SyncGate;
}

/** The course of each task: from its submission, through its attempts, to exactly one outcome. */
export class Course {
  readonly recovery: Recovery | undefined;
  readonly families: Families;
  private readonly world: World;
  private readonly parts: CourseParts;
  private readonly backoff = new Backoff();
  private readonly limits = new Limits((task) => this.admit(task));

  constructor(world: World, parts: CourseParts) {
    this.world = world;
    this.parts = parts;
    this.families = new Families(this.limits, {
      birth: (call, lineage) => world.birth(call, lineage),
      submit: (task) => this.submit(task),
      cancel: (task, fault) => void this.cancel(task, fault),
    });
    this.recovery =
      world.journal &&
      new Recovery(world.journal, {
        fail: (task, fault) => this.fail(task, fault),
        place: (task) => this.place(task),
        adopt: (task) => task.policy.limit && this.limits.count(task),
        resolve: (result) => this.resolve(result),
      });
  }

  submit(task: TaskRecord): void {
    if (task.key && this.recovery) this.recovery.submit(task);
    else this.place(task);
    this.world.wake();
  }

  cancel(task: TaskRecord, fault: Fault): boolean {
    if (task.state === 'done') return false;
    task.queue?.discard(task);
    task.agent?.cancel(task.ticket);
    if (task.state === 'asking') this.backoff.asking.delete(task);
    this.fail(task, fault);
    if (this.families.size > 0) this.families.abandon(task);
    return true;
  }

  /** Fails the tasks that no agent has. */
  failWaiting(fault: Fault): void {
    const { parts, backoff, limits, recovery } = this;
    const waiting = [
      ...parts.placement.clear(),
      ...backoff.clear(),
      ...limits.clear(),
      ...this.families.clear(),
      ...(recovery?.clear() ?? []),
    ];
    for (const task of waiting) this.fail(task, fault);
  }

  decide(task: TaskRecord, fault: Fault | undefined): void {
    const delayMs = this.backoff.asking.get(task);
    if (delayMs === undefined) return;
    this.backoff.asking.delete(task);
    if (fault) this.fail(task, fault);
    else this.retry(task, delayMs);
    this.world.wake();
  }

  /** Places the tasks whose delay or limit lets them go, and returns when to come back. */
  advance(now: number): number {
    const { backoff } = this;
    for (let task = backoff.due(now); task; task = backoff.due(now)) this.place(task);
    return Math.min(backoff.nextAt, this.limits.advance(now));
  }

  /** Whether tasks that are pinned to this retiring worker are still to be placed. */
  owes(workerId: string): boolean {
    return this.backoff.hasPinned(workerId) || this.limits.rush(workerId);
  }

  progress(agent: AgentRecord, task: TaskRecord, message: Progress): void {
    const { families } = this;
    switch (message.type) {
      case 'started':
        return task.policy.limit && this.limits.started(task, this.world.now());
      case 'submit':
        return task.id === 0 ? this.recovery?.disown(task) : families.submit(agent, task, message);
      case 'waiting':
        agent.pause(task, message.slot);
        return families.waits(task, message);
      case 'resumed':
        return agent.resume(task);
      case 'seen':
        return families.seen(task, message.calls);
      case 'expired':
        return families.abandon(task);
    }
  }

  conclude(agent: AgentRecord, report: Report): void {
    const { ticket, outcome, used, payload, durationMs } = report;
    const { world, families } = this;
    const { nearness, trials, patience } = this.parts;
    const task = this.release(agent, ticket, outcome !== Outcome.Returned);
    if (used & Used.SharedObject) world.emit({ type: 'released', agent, ticket });
    if (hasFiles(payload) && (!task || task.state === 'done')) world.emit({ type: 'unwanted', payload });
    if (!task) return;
    if (outcome === Outcome.Returned) return this.takeBack(task);
    if (outcome === Outcome.BadFile || outcome === Outcome.Refused)
      return this.takeBack(task, nearness.refusals.judge(agent, task, report));
    const worker = agent.workers[report.slot]?.info as WorkerInfo;
    if (task.state === 'done') return families.drop(task);
    if (task.id !== 0) world.ran(worker, task, durationMs, outcome === Outcome.Succeeded);
    if (trials.size > 0) trials.witness(agent, report, task.spec.name);
    if (outcome !== Outcome.Succeeded)
      return this.enforce(task, families.failed(task, report, judgeReport(task, report, worker)));

    if (!(used & Used.Children)) patience.succeeded(durationMs);
    if (hasFiles(payload) || hasFiles(task.args)) nearness.succeeded(agent, task, payload);
    const result: Succeeded = { type: 'succeeded', task, payload, worker, durationMs };
    let stored = task.key !== '' && !(used & Used.QueueOrEvent) ? payload : undefined;
    if (families.size > 0) stored = families.succeeded(task, stored);
    if (stored !== undefined) world.journal?.putResult(task.key, stored, worker, durationMs);
    if (!this.recovery?.absorb(task, stored === undefined ? undefined : result)) this.succeed(result);
  }

  /** For an agent that says it has stopped: what it has not reported never started. */
  takeAllBack(agent: AgentRecord): void {
    for (const { ticket } of agent.tickets.values())
      this.takeBack(this.release(agent, ticket, false) as TaskRecord);
  }

  /** For an agent that is gone without that word. `name` is how errors speak of it. */
  lose(agent: AgentRecord, name: string): void {
    const alone = agent.tickets.size === 1;
    for (const task of agent.tickets.values()) {
      const verdict = task.state === 'done' ? undefined : judgeLoss(task, name, alone);
      this.release(agent, task.ticket, true);
      this.families.drop(task);
      if (verdict !== undefined) this.enforce(task, verdict);
    }
  }

  fail(task: TaskRecord, fault: Fault): void {
    task.state = 'done';
    task.queue = undefined;
    if (task.policy.limit && !task.agent) this.limits.release(task);
    this.world.emit({ type: 'failed', task, fault });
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
    if (isFault(verdict)) return this.fail(task, verdict);
    if (typeof verdict === 'number') return this.retry(task, verdict);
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
    this.parts.placement.place(task);
  }

  /** With a result from the journal. */
  private resolve(result: Succeeded): void {
    const { task, payload } = result;
    this.succeed(
      hasFollowUps(payload) ? { ...result, payload: this.families.revive(task, payload) } : result,
    );
  }

  private succeed(result: Succeeded): void {
    result.task.state = 'done';
    this.parts.gate.pass(result);
  }
}
