import type { WorkerInfo } from '../shared/identity.js';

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
    super(`Task ${task.name} ${failure.reason}`, 'cause' in failure ? { cause: failure.cause } : undefined);
    this.kind = failure.kind;
    this.task = task;
    this.worker = failure.worker;
    this.attempts = attempts;
  }
}
