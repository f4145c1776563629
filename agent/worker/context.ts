import type { WorkerInfo } from '../../shared/identity.js';
import type { SharedObjects } from '../../shared/shared-objects.js';

/** The `this` of tasks, `setup` and `teardown`. */
export interface Context<Backend = unknown, Data = unknown, Event = unknown> extends SharedObjects {
  /** What `setup` returned in this worker. */
  readonly backend: Backend;
  /** The pool's `data`. */
  readonly data: Data;
  readonly worker: WorkerInfo;
  /** Attempts count from 1. In `setup` and `teardown`, `id` is 0. */
  readonly task: { readonly id: number; readonly name: string; readonly attempt: number };
  /** Aborts on cancel, timeout or `terminate()`. A task that goes on for another second loses its worker. */
  readonly signal: AbortSignal;
  /** An empty folder for this attempt, made at first use and removed afterwards. That of `setup` lasts as long as the worker. */
  readonly scratch: string;
  /** Streams a value to the task's `onEvent`. Blocks while that is far behind. */
  emit(value: Event): void;
  /** Has this worker torn down and replaced after its current tasks. It may be called at any time after `setup`. */
  retire(): void;
}
