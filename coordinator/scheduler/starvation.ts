import { type Line, type Placement, sizeOf } from './placement.js';

const PATIENCE_MS = 10_000;
/** Each set of labels is warned of once, up to this many. */
const MAX_WARNINGS = 100;

/** Notices jobs that no worker can run. */
export class Starvation {
  private readonly since = new WeakMap<Line, number>();
  private readonly warned = new Set<string>();

  /** Call about once a second. Also forgets the lines that have emptied. */
  check(placement: Placement, now: number, warn: (text: string) => void): void {
    for (const line of placement.lines.values()) {
      if (sizeOf(line) === 0) {
        placement.lines.delete(line.key);
        continue;
      }
      const states = placement.workersFor(line).map(({ state }) => state);
      const served = states.some((state) => state !== 'starting' && state !== 'failed');
      if (served || !this.since.has(line)) this.since.set(line, now);
      if (now - (this.since.get(line) ?? now) < PATIENCE_MS) continue;
      if (this.warned.has(line.key) || this.warned.size >= MAX_WARNINGS) continue;
      this.warned.add(line.key);
      warn(describe(line, states.includes('starting')));
    }
  }
}

function describe(line: Line, starting: boolean): string {
  const labels = Object.entries(line.requires ?? {}).map(([name, value]) => `${name}=${value}`);
  const size = sizeOf(line);
  const tasks = `${size === 1 ? '1 task' : `${size} tasks`}${labels.length > 0 ? ` requiring ${labels.join(', ')}` : ''}`;
  const flags = labels.map((label) => ` --label ${label}`).join('');
  const advice = starting ? 'Workers are still in setup.' : `Start an agent: warmpool agent ADDRESS${flags}`;
  return `${tasks} waited ${PATIENCE_MS / 1000} s with no worker to run on. ${advice}`;
}
