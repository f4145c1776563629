// V8 counts new buffers against the heap's growth, and lets a small heap grow by only a few megabytes. So a process that
// passes large values on would run a full collection for every few of them, which costs more than moving them does.

const LOOK_BYTES = 16 * 2 ** 20;
const WANTED_ROOM_BYTES = 48 * 2 ** 20;
/** V8 itself lets a busy heap grow by up to 300%. */
const MAX_PERCENT = 400;
const QUIET_MS = 1000;

let unseenBytes = 0;
let percent = 0;
let quiet: NodeJS.Timeout | undefined;

/** Gives a small heap more room between full collections, for as long as buffers keep passing through it. */
export function notePassing(bytes: number): void {
  unseenBytes += bytes;
  if (unseenBytes < LOOK_BYTES) return;
  unseenBytes = 0;
  if (/heap.growing.percent/.test(process.execArgv.join())) return;
  const { used_heap_size: used } = process.getBuiltinModule('node:v8').getHeapStatistics();
  letGrow(Math.min(MAX_PERCENT, 100 * Math.floor(WANTED_ROOM_BYTES / used)));
  quiet ??= setTimeout(letGrow, QUIET_MS, 0).unref();
  quiet.refresh();
}

/** With 0, V8 decides. */
function letGrow(wanted: number): void {
  if (wanted === percent) return;
  percent = wanted;
  process.getBuiltinModule('node:v8').setFlagsFromString(`--heap-growing-percent=${wanted}`);
}
