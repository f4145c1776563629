// A synchronous call on a small file costs a fifth of one through libuv's threads. They are made in slices, with a turn
// of the event loop in between, so that many of them on a slow disk hold up no heartbeat.
import { setImmediate as breathe } from 'node:timers/promises';
import { Fifo } from '../fifo.js';

const SLICE_MS = 5;
const steps = new Fifo<() => void>();

/** A visit may add to `items`. */
export async function inSlices<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
  let until = performance.now() + SLICE_MS;
  for (const item of items) {
    visit(item);
    if (performance.now() < until) continue;
    await breathe();
    until = performance.now() + SLICE_MS;
  }
}

/** Runs `step` soon, in a slice that it shares with others. */
export function inSlice<T>(step: () => T): Promise<T> {
  return new Promise((resolve, reject) => {
    if (steps.size === 0) setImmediate(runSlice);
    steps.push(() => {
      try {
        resolve(step());
      } catch (error) {
        reject(error);
      }
    });
  });
}

function runSlice(): void {
  const until = performance.now() + SLICE_MS;
  do steps.shift()?.();
  while (steps.size > 0 && performance.now() < until);
  if (steps.size > 0) setImmediate(runSlice);
}
