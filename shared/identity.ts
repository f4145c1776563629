export type Labels = Readonly<Record<string, string>>;

/** Where a task runs. */
export interface WorkerInfo {
  /** Never reused. Pass it as the `worker` option to pin a task. */
  readonly id: string;
  /** The name of the worker's agent. */
  readonly agent: string;
  readonly host: string;
  /** 0 until the process has started. */
  readonly pid: number;
  /** Its place on its agent, from 0. A replacement takes over the slot. */
  readonly slot: number;
  readonly labels: Labels;
}

/**
 * - `lazy`: not started, since no task has needed it.
 * - `starting`: loading the module or running `setup`.
 * - `ready`: running tasks or waiting for some.
 * - `retiring`: past a limit, and finishing what only it can run.
 * - `failed`: its `setup` keeps failing.
 * - `stopped`: gone for good.
 */
export type WorkerState = 'lazy' | 'starting' | 'ready' | 'retiring' | 'failed' | 'stopped';

/** Both ends derive the id, so a successor can be addressed before it exists. */
export function workerId(membership: string, slot: number, generation: number): string {
  return `${membership}.${slot}.${generation}`;
}

/** A worker's id without its generation: what it shares with its replacements. */
export function placeOf(id: string): string {
  return id.slice(0, id.lastIndexOf('.'));
}
