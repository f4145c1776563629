import type { Labels, WorkerInfo, WorkerState } from '../../shared/identity.js';

export interface TaskCounts {
  readonly queued: number;
  readonly running: number;
  readonly succeeded: number;
  readonly failed: number;
}

export interface WorkerStatus {
  readonly id: string;
  readonly slot: number;
  readonly pid: number;
  readonly state: WorkerState;
}

export interface AgentStatus {
  readonly name: string;
  readonly host: string;
  readonly labels: Labels;
  readonly workers: readonly WorkerStatus[];
}

export interface PoolStatus {
  readonly tasks: TaskCounts;
  readonly agents: readonly AgentStatus[];
}

/** An agent `joined`, `left` in order, or was `lost`. */
export interface AgentEvent {
  readonly name: string;
  readonly host: string;
  readonly labels: Labels;
  readonly state: 'joined' | 'left' | 'lost';
}

/** A worker changed its state. */
export interface WorkerEvent {
  readonly worker: WorkerInfo;
  readonly state: WorkerState;
  /** Why it failed or stopped, unless it stopped in order. */
  readonly reason: string | undefined;
}
