// How `createPool`, when it is called inside a worker, learns on whose behalf.

/** `load` is the task module's top level and all that follows from it. `setup` is any other code outside tasks. */
export type WorkerPhase = 'load' | 'setup' | 'task';

// A registered symbol, since the module may import another copy of this package than its worker's.
const KEY = Symbol.for('warmpool.workerPhase');
const holder = globalThis as { [KEY]?: () => WorkerPhase };

export function tellWorkerPhase(phase: () => WorkerPhase): void {
  holder[KEY] = phase;
}

/** Undefined outside a worker. */
export function workerPhase(): WorkerPhase | undefined {
  return holder[KEY]?.();
}
