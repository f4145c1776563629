import type { TaskCounts } from '../api/status.js';
import type { PoolView } from '../monitor/observer.js';
import { Pace } from '../monitor/pace.js';
import { BottomLine } from './bottom-line.js';
import { progressText, summaryText } from './progress-text.js';

const REFRESH_MS = 125;

/** A terminal has one bottom line, so all pools of the program add up in one bar. */
class ProgressBar {
  private readonly pools = new Set<{ readonly view: PoolView }>();
  private readonly line = new BottomLine();
  private readonly pace = new Pace();
  private readonly timer = setInterval(() => this.refresh(), REFRESH_MS).unref();
  private readonly startedAtMs = performance.now();
  private ofStoppedPools: TaskCounts = { queued: 0, running: 0, succeeded: 0, failed: 0 };
  private appeared = false;

  /** Returns how to take the pool out again. The last one out ends the bar. */
  add(view: PoolView): () => void {
    const pool = { view };
    this.pools.add(pool);
    this.pace.update(this.counts(), performance.now());
    return () => {
      if (!this.pools.has(pool)) return;
      if (this.pools.size === 1) this.end();
      this.pools.delete(pool);
      this.ofStoppedPools = sum(this.ofStoppedPools, { ...view.counts(), queued: 0, running: 0 });
    };
  }

  private counts(): TaskCounts {
    return [...this.pools].reduce((total, { view }) => sum(total, view.counts()), this.ofStoppedPools);
  }

  private refresh(): void {
    const counts = this.counts();
    const pace = this.pace.update(counts, performance.now());
    // With nothing to wait for, the terminal is the program's: it may be asking a question.
    if (counts.queued + counts.running === 0) return this.line.show('');
    const workers = [...this.pools].reduce((total, { view }) => total + view.readyWorkers(), 0);
    this.line.show(progressText(counts, pace, workers, this.line.width));
    this.appeared = true;
  }

  private end(): void {
    bar = undefined;
    clearInterval(this.timer);
    this.line.close(this.appeared ? summaryText(this.counts(), performance.now() - this.startedAtMs) : '');
  }
}

function sum(a: TaskCounts, b: TaskCounts): TaskCounts {
  return {
    queued: a.queued + b.queued,
    running: a.running + b.running,
    succeeded: a.succeeded + b.succeeded,
    failed: a.failed + b.failed,
  };
}

let bar: ProgressBar | undefined;

/** Shows a pool's progress if stderr is a terminal. `stop` is synchronous, and may be called again. */
export function showProgress(view: PoolView): { stop(): void } {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return { stop() {} };
  bar ??= new ProgressBar();
  return { stop: bar.add(view) };
}
