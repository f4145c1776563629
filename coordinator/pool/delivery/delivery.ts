import { decode, type Payload } from '../../../shared/codec/index.js';
import type { Notice } from '../../../shared/protocol/messages.js';
import type { ChunkResult } from '../../../shared/protocol/tasks.js';
import { handleOf } from '../../../shared/shared-objects.js';
import { type Failure, TaskError, type TaskInfo } from '../../api/task-error.js';
import type { Observer } from '../../monitor/observer.js';
import { say } from '../../monitor/say.js';
import { Callers } from '../../objects/callers.js';
import { Registry } from '../../objects/registry.js';
import type { Effect, Fault, Succeeded } from '../../scheduler/effects.js';
import type { Job } from '../../scheduler/job.js';
import type { Peer } from '../../scheduler/peer.js';
import type { Work } from '../work.js';
import { Emissions } from './emissions.js';
import { Listeners } from './listeners.js';
import { deliverLogs } from './logs.js';
import { callbackFailure, type Owner, taskInfoOf, thrownFailure } from './owner.js';
import { Unseen } from './unseen.js';

/** Turns the scheduler's effects into calls of the user's code. */
export class Delivery {
  readonly unseen = new Unseen();
  readonly objects = new Registry();
  readonly callers = new Callers(this.objects);
  readonly observers: Observer[] = [];
  readonly listeners: Listeners;
  readonly emissions: Emissions;
  readonly counts = { submitted: 0, succeeded: 0, failed: 0 };
  private readonly archive: Buffer | undefined;

  /** `archive` is the code that agents may ask for. */
  constructor(work: Work, archive: Buffer | undefined, stopJob: (job: Job) => void) {
    this.archive = archive;
    this.listeners = new Listeners(work, (error) => this.unseen.add(error));
    this.emissions = new Emissions(work, this.decode, stopJob);
  }

  readonly decode = (payload: Payload): unknown => decode(payload, this.revive);

  private readonly revive: Parameters<typeof decode>[1] = (ref) => handleOf(this.callers.program, ref);

  deliver(effect: Effect): void {
    switch (effect.type) {
      case 'succeeded':
        if (effect.job.spec.emits) return this.afterEvents(effect.job, false, () => this.succeed(effect));
        return this.succeed(effect);
      case 'failed': {
        const { job, fault } = effect;
        if (job.spec.emits)
          return this.afterEvents(job, fault.kind === 'cancelled', () => this.fail(job, fault));
        return this.fail(job, fault);
      }
      case 'notice':
        return this.notice(effect.peer, effect.notice, effect.job);
      case 'released':
        return this.callers.attemptEnded(effect.peer, effect.ticket);
      case 'agent':
        if (effect.event.state !== 'joined') this.callers.agentGone(effect.peer);
        for (const observer of this.observers) observer.agent(effect.event);
        return this.listeners.emit('agent', effect.event);
      case 'worker':
        for (const observer of this.observers) observer.worker(effect.event);
        return this.listeners.emit('worker', effect.event);
      case 'warning':
        return say(effect.text);
    }
  }

  taskInfo(job: Job): TaskInfo {
    return taskInfoOf(job, this.decode);
  }

  /** Makes the error of a failure, and tells the pool-wide stream. */
  announce(task: TaskInfo, failure: Failure, attempts: number): TaskError {
    const error = new TaskError(task, failure, attempts);
    for (const observer of this.observers) observer.failed(error);
    this.listeners.emit('failure', error);
    return error;
  }

  private afterEvents(job: Job, cancelled: boolean, conclude: () => void): void {
    this.emissions.conclude(job, cancelled, (thrown, cutShort) => {
      if (!thrown) return cutShort && !cancelled ? this.fail(job, cutShort) : conclude();
      const failure = callbackFailure('onEvent', thrown.error, undefined);
      this.fail(job, { kind: failure.kind, reason: failure.reason }, failure);
    });
  }

  private succeed(result: Succeeded): void {
    const { job, payload, worker, durationMs } = result;
    let value: unknown;
    try {
      value = this.decode(payload);
    } catch (cause) {
      const fault: Fault = {
        kind: 'encoding',
        reason: 'gave a result that this process cannot read',
        worker,
      };
      return this.fail(job, fault, { ...fault, cause });
    }
    this.counts.succeeded++;
    if (this.listeners.has('result'))
      this.listeners.emit('result', { task: this.taskInfo(job), value, worker, durationMs });
    (job.owner as Owner).succeeded(result, value);
  }

  private fail(job: Job, fault: Fault, failure = this.failureOf(fault)): void {
    const task = fault.args ? { id: job.id, name: job.spec.name, args: fault.args } : this.taskInfo(job);
    this.counts.failed++;
    (job.owner as Owner).failed(job, this.announce(task, failure, job.attempts), fault);
  }

  failureOf({ kind, reason, worker, cause, inPart }: Fault): Failure {
    if (!cause?.length) return { kind, reason, worker };
    try {
      const thrown = this.decode(
        inPart ? ((this.decode(cause) as ChunkResult)[1][0]?.[1] as Payload) : cause,
      );
      return kind === 'thrown' ? thrownFailure(thrown, worker) : { kind, reason, worker, cause: thrown };
    } catch (error) {
      return {
        kind,
        reason: `${reason} (with an error that this process cannot read)`,
        worker,
        cause: error,
      };
    }
  }

  private notice(peer: Peer, notice: Notice, job: Job | undefined): void {
    switch (notice.type) {
      case 'event':
        return this.emissions.take(job, { peer, process: notice.process, payload: notice.payload });
      case 'logs':
        return deliverLogs(this.listeners, peer, notice);
      case 'call':
        return this.callers.call(peer, notice, job !== undefined);
      case 'withdraw':
        return this.callers.withdraw(peer, notice.process, notice.call);
      case 'exited':
        return this.callers.processEnded(peer, notice.process);
      case 'needCode':
        return peer.send({ type: 'code', payload: this.archive ?? '' });
      case 'warning':
        return say(notice.text);
    }
  }
}
