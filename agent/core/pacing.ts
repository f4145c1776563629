/** A batch is sized to take this long, so that its fixed cost is a few percent. */
const BATCH_MS = 10;
/** What has not started by then is taken back. It is also the longest that a finished result waits. */
export const BATCH_DEADLINE_MS = 2 * BATCH_MS;
const MAX_BATCH_TASKS = 1024;
const MAX_EARLY_TASKS = 2 * MAX_BATCH_TASKS;

/** Decides from measured durations how big a batch is, and how much work is worth holding early. */
export class Pacing {
  roundTripMs = 0;
  /** Until one has finished, tasks count as slow. */
  private meanMs = Infinity;
  private sumMs = 0;
  private count = 0;

  measure(durationMs: number): void {
    this.sumMs += durationMs;
    this.count++;
  }

  /** Folds the latest measurements in as one sample, so that an outlier among many counts for little. */
  update(): void {
    if (this.count === 0) return;
    const sample = Math.max(this.sumMs / this.count, 0.001);
    this.meanMs = this.meanMs === Infinity ? sample : (this.meanMs + sample) / 2;
    this.sumMs = this.count = 0;
  }

  get batchSize(): number {
    return Math.max(1, Math.min(MAX_BATCH_TASKS, Math.floor(BATCH_MS / this.meanMs)));
  }

  /** The work to hold for a worker. One that has finished nothing for this long needs none. */
  get horizonMs(): number {
    return 3 * BATCH_MS + 2 * this.roundTripMs;
  }

  /** How many tasks to hold early for a worker with this many lanes. */
  earlyTasks(lanes: number): number {
    return Math.min(MAX_EARLY_TASKS, Math.floor((lanes * this.horizonMs) / this.meanMs));
  }
}
