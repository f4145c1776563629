import { setImmediate as breathe } from 'node:timers/promises';

const SLICE_MS = 5;

/**
 * Visits many names with synchronous calls, which cost a fifth of the others, and lets the event loop turn in between.
 * A visit may add to `items`.
 */
export async function inSlices<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
  let until = performance.now() + SLICE_MS;
  for (const item of items) {
    visit(item);
    if (performance.now() < until) continue;
    await breathe();
    until = performance.now() + SLICE_MS;
  }
}
