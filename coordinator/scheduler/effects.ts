import type { Payload } from '../../shared/codec/index.js';
import type { WorkerInfo } from '../../shared/identity.js';
import type { Notice } from '../../shared/protocol/messages.js';
import type { AgentEvent, WorkerEvent } from '../api/status.js';
import type { AgentRecord } from './agent-record.js';
import type { Birth } from './children/birth.js';
import type { Fault } from './fault.js';
import type { SchedulerJournal } from './scheduler-journal.js';
import type { TaskRecord } from './task-record.js';

export interface Succeeded {
  readonly type: 'succeeded';
  readonly task: TaskRecord;
  readonly payload: Payload;
  readonly worker: WorkerInfo;
  readonly durationMs: number;
}

/** What the scheduler has to tell the pool, in order. Each task gets exactly one of the first two. */
export type Effect =
  | Succeeded
  | { readonly type: 'failed'; readonly task: TaskRecord; readonly fault: Fault }
  /** It has retries left. `Scheduler.decide` is to be told what its `shouldRetry` says. */
  | { readonly type: 'doubt'; readonly task: TaskRecord; readonly fault: Fault }
  /** `task` is the one that the notice's ticket names, if that is still wanted. */
  | {
      readonly type: 'notice';
      readonly agent: AgentRecord;
      readonly notice: Notice;
      readonly task: TaskRecord | undefined;
    }
  /** A result with files has come for a task that has its outcome already. */
  | { readonly type: 'unwanted'; readonly payload: Payload }
  /** An attempt that used shared objects has ended. */
  | { readonly type: 'released'; readonly agent: AgentRecord; readonly ticket: number }
  | { readonly type: 'agent'; readonly agent: AgentRecord; readonly event: AgentEvent }
  | { readonly type: 'worker'; readonly event: WorkerEvent }
  | { readonly type: 'warning'; readonly text: string };

/** All that the logic in this folder knows of the world: the real one, or the simulation's. */
export interface World {
  now(): number;
  /** Asks for a call of `Scheduler.advance`, soon but not from within this one. */
  wake(): void;
  /** Must only note the effect: no user code may run inside the scheduler. */
  emit(effect: Effect): void;
  /** For every attempt that ended on a worker. */
  ran(worker: WorkerInfo, task: TaskRecord, durationMs: number, succeeded: boolean): void;
  /** Like `emit`, it must run no user code. */
  readonly birth: Birth;
  readonly journal: SchedulerJournal | undefined;
}
