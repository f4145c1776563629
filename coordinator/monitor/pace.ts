import type { TaskCounts } from '../api/status.js';

const WINDOW_MS = 10_000;
/** Slow tasks stretch the window until it holds this many, or spans half of the run. */
const WINDOW_TASKS = 20;

export interface Estimate {
  readonly perSecond: number;
  /** For the tasks submitted so far; at least a second. Unknown if none has finished lately, or is left. */
  readonly leftMs: number | undefined;
}

/** How fast tasks have been finishing lately. */
export class Pace {
  /** Only the moments at which the count had moved, so a stall adds nothing. */
  private marks: { readonly atMs: number; readonly finished: number }[] = [];
  private busySinceMs = 0;
  private wasIdle = true;

  /** Call it a few times a second. */
  update(counts: TaskCounts, nowMs: number): Estimate {
    const finished = counts.succeeded + counts.failed;
    const left = counts.queued + counts.running;
    const moved = finished !== this.marks.at(-1)?.finished;
    if (this.marks.length === 0 || (this.wasIdle && !moved)) {
      this.marks = [{ atMs: nowMs, finished }];
      this.busySinceMs = nowMs;
    } else if (moved) {
      this.marks.push({ atMs: nowMs, finished });
    }
    this.wasIdle = left === 0;

    for (let next = this.marks[1]; next && nowMs - next.atMs > WINDOW_MS; next = this.marks[1]) {
      const inFirstHalf = next.atMs < (this.busySinceMs + nowMs) / 2;
      if (finished - next.finished < WINDOW_TASKS && !inFirstHalf) break;
      this.marks.shift();
    }

    const first = this.marks[0];
    const perMs = first && nowMs > first.atMs ? (finished - first.finished) / (nowMs - first.atMs) : 0;
    const leftMs = perMs > 0 && left > 0 ? Math.max(1000, left / perMs) : undefined;
    return { perSecond: perMs * 1000, leftMs };
  }
}
