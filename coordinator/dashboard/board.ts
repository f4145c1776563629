import type { PoolView } from '../monitor/observer.js';
import { Metrics } from './metrics.js';
import { Recorder } from './recorder.js';
import type { Frame, Snapshot } from './snapshot.js';

/** Older ones leave the page, and stay in the metrics. */
const MAX_ENDED = 8;

/** The pools that one dashboard shows, in the order in which they came. Of one that has ended, its last snapshot. */
export class Board {
  private pools: (Recorder | Snapshot)[] = [];
  private readonly ofEnded = new Metrics();

  get open(): Recorder[] {
    return this.pools.filter((pool) => pool instanceof Recorder);
  }

  /** Returns how to end the pool, once. */
  add(view: PoolView): () => void {
    const recorder = new Recorder(view);
    view.observe(recorder);
    this.pools.push(recorder);
    return () => {
      recorder.sample();
      this.ofEnded.addCounters(recorder);
      const forgotten = this.pools.filter((pool) => !(pool instanceof Recorder)).at(-MAX_ENDED);
      this.pools = this.pools
        .filter((pool) => pool !== forgotten)
        .map((pool) => (pool === recorder ? { ...recorder.snapshot(), ended: true } : pool));
    };
  }

  sample(): void {
    for (const recorder of this.open) recorder.sample();
  }

  frame(): Frame {
    const [first, ...others] = this.pools.map((pool) => (pool instanceof Recorder ? pool.snapshot() : pool));
    return { ...(first as Snapshot), others };
  }

  metrics(): string {
    return new Metrics(this.ofEnded).addOpen(this.open).text();
  }
}
