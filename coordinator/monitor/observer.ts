import type { WorkerInfo } from '../../shared/identity.js';
import type { AgentEvent, PoolStatus, TaskCounts, WorkerEvent } from '../api/status.js';
import type { TaskError } from '../api/task-error.js';
import type { Traffic } from '../content/traffic.js';

/** A task that has occupied a worker long enough for its agent to say so. */
export interface Activity {
  readonly workerId: string;
  readonly taskName: string;
  readonly runningMs: number;
}

/** Hears what happens in a pool. Unlike a `failure` listener, it does not count as having seen a failure. */
export interface Observer {
  /** An attempt ended on a worker. Called for every task, so it must be cheap. */
  ran(worker: WorkerInfo, taskName: string, durationMs: number, succeeded: boolean): void;
  /** A task failed for good. */
  failed(error: TaskError): void;
  agent(event: AgentEvent): void;
  worker(event: WorkerEvent): void;
}

/** What the dashboard and the progress bar may know of a pool. */
export interface PoolView {
  readonly name: string;
  /** Whether the program gave the name. */
  readonly named: boolean;
  status(): PoolStatus;
  counts(): TaskCounts;
  traffic(): Readonly<Traffic>;
  readyWorkers(): number;
  activity(): Activity[];
  observe(observer: Observer): void;
}
