// V8 optimises a function after a few thousand calls. For a pool's own code that costs as much CPU as 20,000 tasks
// gain from it, so a short program would spend a third of its time there for nothing.
import { setV8Flag } from './v8-flags.js';

/** Fewer tasks make nothing hot, so a pool with few of them changes no flag. */
const FIRST_TASK = 64;
const LAST_TASK = 16_000;
const MAX_WAIT_MS = 5000;
/** A loop of the program's own is then optimised some milliseconds later. */
const PATIENCE = 15;
/** With its default, by version of V8. Later ones have a cheaper compiler for this, and are left alone. */
const THRESHOLDS: Readonly<Record<string, readonly [flag: string, usual: number]>> = {
  '11.3': ['interrupt-budget', 67_584],
  '12.4': ['invocation-count-for-turbofan', 3000],
};

let tasks = 0;
let nextStep = FIRST_TASK;

/** Call for the tasks that pass through this process. During its first ones, V8 waits longer before it optimises. */
export function noteTasks(count: number): void {
  if (nextStep === Infinity) return;
  tasks += count;
  if (tasks < nextStep) return;
  if (nextStep === LAST_TASK) return relent();
  nextStep = LAST_TASK;
  scaleThreshold(PATIENCE);
  setTimeout(relent, MAX_WAIT_MS).unref();
}

function relent(): void {
  if (nextStep !== Infinity) scaleThreshold(1);
  nextStep = Infinity;
}

function scaleThreshold(factor: number): void {
  const [flag, usual] = THRESHOLDS[process.versions.v8.split('.', 2).join('.')] ?? [];
  if (flag && usual) setV8Flag(flag, usual * factor);
}
