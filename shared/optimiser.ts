// V8 optimises a function after a few thousand calls. For a pool's own code that costs more CPU than 10,000 tasks
// gain from it, so a short program with a flood of tasks would spend a third of its time there for nothing.
import { setV8Flag } from './v8-flags.js';

/** With fewer at once, the code for each batch matters most, and that would wait for too long. */
const FLOOD_TASKS = 32;
const MAX_TASKS = 12_000;
const MAX_WAIT_MS = 400;

type Flag = readonly [name: string, usual: number, patient: number];

/** Waiting tasks survive each collection, so V8 would double its young heap again and again, in fresh pages. */
const HOLD_YOUNG_HEAP: Flag = ['semi-space-growth-factor', 2, 1];
/**
 * By version of V8. A loop of the program's own is optimised some milliseconds later meanwhile. Later versions have a
 * cheaper compiler for this, and are left alone.
 */
const FLAGS: Readonly<Record<string, readonly Flag[]>> = {
  '11.3': [['ticks-before-optimization', 3, 60], ['max-bytecode-size-for-early-opt', 81, 0], HOLD_YOUNG_HEAP],
  '12.4': [['invocation-count-for-turbofan', 3000, 45_000], HOLD_YOUNG_HEAP],
};

let stage: 'before' | 'waiting' | 'over' = 'before';

/** Call as tasks reach this process, with the id of one. During its first flood, V8 waits longer before it optimises. */
export function noteTasks(atOnce: number, id = 0): void {
  if (stage === 'over') return;
  if (id >= MAX_TASKS) return relent();
  if (stage === 'waiting' || atOnce < FLOOD_TASKS) return;
  stage = 'waiting';
  bePatient(true);
  setTimeout(relent, MAX_WAIT_MS).unref();
}

/** For an agent, which runs no code but ours. That mostly moves bytes, so inlining costs more than it ever gains. */
export function optimiseLightly(): void {
  setV8Flag('max-inlined-bytecode-size-cumulative', 0);
}

function relent(): void {
  if (stage === 'waiting') bePatient(false);
  stage = 'over';
}

function bePatient(patient: boolean): void {
  const flags = FLAGS[process.versions.v8.split('.', 2).join('.')] ?? [];
  for (const [name, usual, raised] of flags) setV8Flag(name, patient ? raised : usual);
}
