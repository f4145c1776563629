// What the server sends and the page draws. Both ship together, so this is no public format.
import type { WorkerState } from '../../shared/identity.js';
import type { TaskCounts } from '../api/status.js';
import type { Traffic } from '../content/traffic.js';
import type { Estimate } from '../monitor/pace.js';

/** The first pool, and those after it. */
export interface Frame extends Snapshot {
  readonly others: readonly Snapshot[];
}

/** One pool. */
export interface Snapshot {
  readonly id: number;
  readonly name: string;
  readonly named: boolean;
  readonly ended: boolean;
  readonly traffic: Traffic;
  /** Milliseconds since the epoch. Every `atMs` counts from here. */
  readonly startedAt: number;
  readonly elapsedMs: number;
  readonly tasks: TaskCounts;
  readonly pace: Estimate;
  readonly readyWorkers: number;
  readonly history: readonly HistoryPoint[];
  readonly durations: readonly DurationSummary[];
  readonly lanes: readonly LaneSummary[];
  readonly agents: readonly AgentSummary[];
  readonly changes: readonly Change[];
  readonly failures: readonly FailureGroup[];
  /** Failures whose group has made room for a newer one. */
  readonly forgottenFailures: number;
}

/** The totals at one moment. */
export interface HistoryPoint {
  readonly atMs: number;
  readonly succeeded: number;
  readonly failed: number;
}

/** Upper bounds of the duration buckets, from 1 µs to nearly 2 hours. One more bucket takes the rest. */
export const BUCKET_BOUNDS_MS: readonly number[] = [-3, -2, -1, 0, 1, 2, 3, 4, 5, 6].flatMap((exponent) =>
  [1, 1.5, 2, 3, 5, 7].map((mantissa) => Number(`${mantissa}e${exponent}`)),
);

export interface DurationSummary {
  readonly name: string;
  readonly colour: number;
  readonly attempts: number;
  readonly totalMs: number;
  readonly medianMs: number;
  readonly p95Ms: number;
  readonly maxMs: number;
  readonly buckets: readonly number[];
}

/** A slot of an agent, with the workers that have held it. */
export interface LaneSummary {
  /** Tells apart agents of one name. */
  readonly membership: string;
  readonly agent: string;
  readonly slot: number;
  readonly state: WorkerState;
  /** What it runs now. `runningMs` is left out where tasks are too short to be seen running. */
  readonly task: { readonly name: string; readonly runningMs?: number } | undefined;
  /** Base64 of one byte a cell, the newest last. */
  readonly cells: string;
}

export const CELL_MS = 500;
export const LANE_CELLS = 240;
/** The first task names get a colour each, and all later ones share the last. */
export const COLOURS = 7;
export const BUSY_LEVELS = 4;
/** A busy cell is `busy + colour * BUSY_LEVELS + level`. `failedFlag` may be added to any. */
export const Cell = { absent: 0, idle: 1, starting: 2, busy: 3, failedFlag: 128 } as const;

export interface AgentSummary {
  readonly name: string;
  readonly host: string;
  readonly labels: string;
  readonly workers: number;
  readonly readyWorkers: number;
}

/** An agent came or went, or a worker ended out of order. */
export interface Change {
  readonly atMs: number;
  readonly subject: string;
  readonly state: 'joined' | 'left' | 'lost' | WorkerState;
  readonly detail: string;
}

export interface FailureGroup {
  readonly id: number;
  readonly kind: string;
  readonly taskName: string;
  /** That of the group's first failure, as is `stack`. */
  readonly message: string;
  readonly stack: string;
  readonly examples: { readonly call: string; readonly where: string; readonly message: string }[];
  count: number;
  lastAtMs: number;
}
