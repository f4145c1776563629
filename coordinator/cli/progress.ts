import { sumOf } from '../monitor/figures.js';
import type { PoolView } from '../monitor/observer.js';
import { Pace } from '../monitor/pace.js';
import { BottomLine } from './bottom-line.js';
import { poolsText, progressText, summaryText } from './progress-text.js';

const REFRESH_MS = 125;

interface Shown {
  readonly view: PoolView;
  readonly pace: Pace;
  readonly startedAtMs: number;
  /** Whether the line has been seen with it. */
  appeared: boolean;
  /** Whether it needs its name to be told from others. */
  labelled: boolean;
}

/** A terminal has one bottom line, which all open pools of the program share. Each leaves a summary. */
class ProgressBar {
  private readonly pools = new Set<Shown>();
  private readonly line = new BottomLine();
  private readonly timer = setInterval(() => this.refresh(), REFRESH_MS).unref();

  /** Returns how to take the pool out again. The last one out ends the bar. */
  add(view: PoolView): () => void {
    const pool = {
      view,
      pace: new Pace(),
      startedAtMs: performance.now(),
      appeared: false,
      labelled: view.named,
    };
    this.pools.add(pool);
    if (this.pools.size > 1) for (const each of this.pools) each.labelled = true;
    pool.pace.update(view.counts(), pool.startedAtMs);
    return () => {
      if (this.pools.delete(pool)) this.summarise(pool);
    };
  }

  private refresh(): void {
    const shown = [...this.pools];
    const pools = shown.map(({ view, pace }) => {
      const counts = view.counts();
      return { name: view.name, counts, pace: pace.update(counts, performance.now()) };
    });
    const { queued, running } = sumOf(pools.map((pool) => pool.counts));
    const [first] = pools;
    // With nothing to wait for, the terminal is the program's: it may be asking a question.
    if (!first || queued + running === 0) return this.line.show('');
    const workers = shown.reduce((total, { view }) => total + view.readyWorkers(), 0);
    const { width } = this.line;
    const label = shown[0]?.labelled ? `${first.name} `.slice(0, width / 2) : '';
    this.line.show(
      pools.length > 1
        ? poolsText(pools, workers, width)
        : label + progressText(first.counts, first.pace, workers, width - label.length),
    );
    for (const pool of shown) pool.appeared = true;
  }

  private summarise({ view, startedAtMs, appeared, labelled }: Shown): void {
    const label = labelled ? `${view.name}: ` : '';
    const summary = appeared ? label + summaryText(view.counts(), performance.now() - startedAtMs) : '';
    if (this.pools.size > 0) return this.line.print(summary);
    bar = undefined;
    clearInterval(this.timer);
    this.line.close(summary);
  }
}

let bar: ProgressBar | undefined;

/** Shows a pool's progress if stderr is a terminal. `stop` is synchronous, and may be called again. */
export function showProgress(view: PoolView): { stop(): void } {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return { stop() {} };
  bar ??= new ProgressBar();
  return { stop: bar.add(view) };
}
