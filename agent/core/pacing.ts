/**
 * A batch is sized to take this long. Each costs a message both ways, so longer ones waste less, but hold results
 * back for longer and spread less evenly at the end. So they grow with the time for which work has kept coming.
 */
const MIN_BATCH_MS = 8;
const MAX_BATCH_MS = 100;
const BUSY_MS_PER_BATCH_MS = 15;
const MAX_BATCH_TASKS = 2048;
/** A round trip below either of these is too short to be worth tying a long task to one agent. */
const LONG_LINK_MS = 2;
const LONG_LINK_SHARE = 0.01;
/** On a long link, the first round trip is bridged for tasks of this length. What was too many goes back. */
const GUESSED_MS = 10;
const MAX_GUESSED_TASKS = 16;

/** Decides from measured durations how big a batch is, and how much work is worth holding early. */
export class Pacing {
  roundTripMs = 0;
  private batchMs = MIN_BATCH_MS;
  /** Until one has finished, tasks count as slow. */
  meanMs = Infinity;
  private sumMs = 0;
  private count = 0;
  private busySince = 0;

  measure(durationMs: number): void {
    this.sumMs += durationMs;
    this.count++;
  }

  /**
   * Folds the latest measurements in as one sample, so that an outlier among many counts for little.
   * `backlog` is whether tasks are waiting for a worker.
   */
  update(now: number, backlog: boolean): void {
    if (!backlog) this.busySince = now;
    this.batchMs = Math.min(MAX_BATCH_MS, MIN_BATCH_MS + (now - this.busySince) / BUSY_MS_PER_BATCH_MS);
    if (this.count === 0) return;
    const sample = Math.max(this.sumMs / this.count, 0.001);
    this.meanMs = this.meanMs === Infinity ? sample : (this.meanMs + sample) / 2;
    this.sumMs = this.count = 0;
  }

  get batchSize(): number {
    return Math.max(1, Math.min(MAX_BATCH_TASKS, Math.floor(this.batchMs / this.meanMs)));
  }

  /** What a batch has not started by then is taken back. Its finished results are collected then, too. */
  get deadlineMs(): number {
    return this.expectedMs + 1.5 * MIN_BATCH_MS;
  }

  /** A worker that has finished nothing for this long needs no work held for it. */
  get stallMs(): number {
    const taskMs = this.guessedTasks > 0 ? GUESSED_MS : this.meanMs;
    return this.deadlineMs + MIN_BATCH_MS + 2 * (taskMs + this.roundTripMs);
  }

  /** How many tasks to hold early for a worker with this many lanes. */
  earlyTasks(lanes: number): number {
    return lanes * this.guessedTasks + this.tasksFor(lanes, 3, MIN_BATCH_MS);
  }

  /**
   * Tasks that take several round trips get no `earlyTasks`. On a long link, a worker's next one is asked for this
   * long after the start of its last: late, so that it is seldom held while another agent is idle.
   */
  get askAfterMs(): number {
    return this.roundTripMs > Math.max(LONG_LINK_MS, LONG_LINK_SHARE * this.meanMs)
      ? this.meanMs / 2
      : Infinity;
  }

  /**
   * While so many tasks wait that no worker can run dry before more would come, results are gathered, but
   * for no longer than this. Otherwise it is 0.
   */
  gatherMs(waiting: number, workers: number, concurrency: number): number {
    return waiting > workers * Math.max(1, this.tasksFor(concurrency, 1, 0)) ? this.batchMs : 0;
  }

  /** For each lane, until a task has finished. */
  private get guessedTasks(): number {
    return this.meanMs === Infinity
      ? Math.min(MAX_GUESSED_TASKS, Math.floor(this.roundTripMs / GUESSED_MS))
      : 0;
  }

  /** What lanes get through in some batches, a margin and two round trips. */
  private tasksFor(lanes: number, batches: number, marginMs: number): number {
    const ms = batches * this.batchMs + marginMs + 2 * this.roundTripMs;
    return Math.min(batches * MAX_BATCH_TASKS, Math.floor((lanes * ms) / this.meanMs));
  }

  /** The quickest tasks fill a batch before its time is up. */
  private get expectedMs(): number {
    return Math.min(this.batchMs, Math.max(MIN_BATCH_MS, 1.5 * MAX_BATCH_TASKS * this.meanMs));
  }
}
