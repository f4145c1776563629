// V8 counts new buffers against the heap's growth, and lets a small heap grow by only a few megabytes. So a process that
// passes large values on would run a full collection for every few of them, which costs more than moving them does.
import { setV8Flag } from './v8-flags.js';

const LOOK_BYTES = 16 * 2 ** 20;
const WANTED_ROOM_BYTES = 48 * 2 ** 20;
/** V8 itself lets a busy heap grow by up to 300%. */
const MAX_PERCENT = 400;
const QUIET_MS = 1000;

/** Just under the most that glibc will adapt to. */
const DECOY_BYTES = 31 * 2 ** 20;

let unseenBytes = 0;
let decoyed = false;
let percent = 0;
let quiet: NodeJS.Timeout | undefined;

/** Gives a small heap more room between full collections, for as long as buffers keep passing through it. */
export function notePassing(bytes: number): void {
  unseenBytes += bytes;
  if (unseenBytes < LOOK_BYTES) return;
  unseenBytes = 0;
  keepFreedMemory();
  const { used_heap_size: used } = process.getBuiltinModule('node:v8').getHeapStatistics();
  letGrow(Math.min(MAX_PERCENT, 100 * Math.floor(WANTED_ROOM_BYTES / used)));
  quiet ??= setTimeout(letGrow, QUIET_MS, 0).unref();
  quiet.refresh();
}

/**
 * glibc returns the buffers of each collection to the system, and the next ones then fault in page by page. It keeps
 * twice the largest block that has been freed, so one is made for the collector to free. It is never touched.
 */
function keepFreedMemory(): void {
  if (!decoyed) Buffer.allocUnsafeSlow(DECOY_BYTES);
  decoyed = true;
}

/** With 0, V8 decides. */
function letGrow(wanted: number): void {
  if (wanted === percent) return;
  percent = wanted;
  setV8Flag('heap-growing-percent', wanted);
}
