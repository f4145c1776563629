import { MAX_LINE } from './clip.js';
import { BUCKET_BOUNDS_MS, COLOURS, type DurationSummary } from './snapshot.js';

const MAX_NAMES = 100;
const OTHER_NAMES = '(other)';
const BOUNDS_MS = Float64Array.from([...BUCKET_BOUNDS_MS, Number.POSITIVE_INFINITY]);

/** How long the attempts of one task name took. */
export class Histogram {
  private readonly buckets = new Float64Array(BOUNDS_MS.length);
  private totalMs = 0;
  private minMs = Number.POSITIVE_INFINITY;
  private maxMs = 0;

  constructor(
    readonly name: string,
    readonly colour: number,
  ) {}

  add(durationMs: number): void {
    // A scan from the bottom is shortest for the tasks that come most often.
    let index = 0;
    while (durationMs > (BOUNDS_MS[index] as number)) index++;
    (this.buckets[index] as number)++;
    this.totalMs += durationMs;
    if (durationMs < this.minMs) this.minMs = durationMs;
    if (durationMs > this.maxMs) this.maxMs = durationMs;
  }

  summary(): DurationSummary {
    const { name, colour, totalMs, maxMs } = this;
    const buckets = [...this.buckets];
    const attempts = buckets.reduce((sum, count) => sum + count, 0);
    const [medianMs, p95Ms] = [this.atRank(attempts * 0.5), this.atRank(attempts * 0.95)];
    return { name, colour, attempts, totalMs, medianMs, p95Ms, maxMs, buckets };
  }

  /** An estimate, which takes the attempts of a bucket to be evenly spread. */
  private atRank(rank: number): number {
    let below = 0;
    for (const [index, count] of this.buckets.entries()) {
      if (count > 0 && below + count >= rank) {
        const low = Math.max(this.minMs, BOUNDS_MS[index - 1] ?? 0);
        const high = Math.min(this.maxMs, BOUNDS_MS[index] as number);
        return low + ((high - low) * (rank - below)) / count;
      }
      below += count;
    }
    return 0;
  }
}

/** A histogram for each task name, up to a bound; further names share one. */
export class Durations {
  private readonly byName = new Map<string, Histogram>();

  of(taskName: string): Histogram {
    return this.byName.get(taskName) ?? this.admit(taskName);
  }

  summaries(): DurationSummary[] {
    return [...this.byName.values()].map((histogram) => histogram.summary());
  }

  private admit(taskName: string): Histogram {
    const name = this.byName.size < MAX_NAMES && taskName.length <= MAX_LINE ? taskName : OTHER_NAMES;
    const histogram = this.byName.get(name) ?? new Histogram(name, Math.min(this.byName.size, COLOURS - 1));
    this.byName.set(name, histogram);
    return histogram;
  }
}
