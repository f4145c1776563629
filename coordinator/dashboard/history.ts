import type { TaskCounts } from '../api/status.js';
import type { HistoryPoint } from './snapshot.js';

const MAX_POINTS = 240;

/** The totals over the whole run. When it is full, every other point goes and the step doubles. */
export class History {
  private kept: HistoryPoint[] = [{ atMs: 0, succeeded: 0, failed: 0 }];
  private stepMs = 1000;
  private dueAtMs = this.stepMs;

  get points(): readonly HistoryPoint[] {
    return this.kept;
  }

  sample({ succeeded, failed }: TaskCounts, atMs: number): void {
    if (atMs < this.dueAtMs) return;
    this.kept.push({ atMs: Math.round(atMs), succeeded, failed });
    if (this.kept.length > MAX_POINTS) {
      this.kept = this.kept.filter((_, index) => index % 2 === 0);
      this.stepMs *= 2;
    }
    this.dueAtMs = (Math.round(atMs / this.stepMs) + 1) * this.stepMs;
  }
}
