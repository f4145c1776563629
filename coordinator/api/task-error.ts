import type { WorkerInfo } from '../../shared/identity.js';

export type FailureKind =
  'thrown' | 'timeout' | 'cancelled' | 'crashed' | 'lost' | 'setup' | 'encoding' | 'callback';

export interface TaskInfo {
  readonly id: number;
  readonly name: string;
  readonly args: readonly unknown[];
}

/** Why a task did not succeed. */
export interface Failure {
  readonly kind: FailureKind;
  /** Completes the sentence "Task NAME …". */
  readonly reason: string;
  readonly worker?: WorkerInfo | undefined;
  readonly cause?: unknown;
}

/** The failure of a task. For kinds `thrown`, `setup` and `callback`, `cause` is the original error. */
export class TaskError extends Error {
  override readonly name = 'TaskError';
  readonly kind: FailureKind;
  readonly task: TaskInfo;
  /** Where its last attempt ran, if it got that far. */
  readonly worker: WorkerInfo | undefined;
  readonly attempts: number;
  /** For `map`, `starmap` and `broadcast`: every failure, in input order, this one included. */
  declare readonly failures?: readonly TaskError[];

  /** @internal */
  constructor(task: TaskInfo, failure: Failure, attempts: number) {
    // Its own stack would show only the scheduler, and capturing one for each of a million cancels is slow.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    super(`Task ${task.name} ${failure.reason}`, 'cause' in failure ? { cause: failure.cause } : undefined);
    Error.stackTraceLimit = stackTraceLimit;
    this.kind = failure.kind;
    this.task = task;
    this.worker = failure.worker;
    this.attempts = attempts;
  }
}
