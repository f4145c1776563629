// How one run's dispatcher and the machine that it shares with others see each other. agent/sharing/ has the rules.
import type { Need } from '../../shared/resources.js';

/** A worker, as a user of cores. */
export interface CoreUser {
  /** Whether it has a task that is not just waiting for the coordinator. */
  computes(now: number): boolean;
}

/** A slot, as a user of memory and GPUs. */
export interface RoomUser {
  /** It has no worker, and tasks that only it may run. */
  readonly awaited: boolean;
  /** Its worker is on its way out. */
  readonly vacating: boolean;
  /** Since when its retiring worker has had nothing to run. What keeps it may be waiting for its room. */
  readonly lingersSince: number | undefined;
  /** Its worker has state that the program relies on, and that a replacement would lack. */
  readonly addressed: boolean;
  /** Undefined until its worker is ready. */
  readonly tenure: { readonly readyAt: number; readonly setupMs: number } | undefined;
  /** Has its worker torn down after its current tasks. */
  vacate(): void;
  /** No worker can start here for now, which fails the tasks that are pinned to it and moves the others. */
  fail(reason: string): void;
}

/** One pool's run on this agent. */
export interface Tenant {
  readonly slots: readonly RoomUser[];
  /** Whether it has tasks that any of its workers could start. */
  readonly hasBacklog: boolean;
  /** Whether it has given such tasks back in case another agent is free. It keeps its place meanwhile. */
  readonly offersElsewhere: boolean;
  readonly roundTripMs: number;
  wake(): void;
  warn(text: string): void;
}

export interface Share {
  /** How many workers fit on the machine, and if none does, why. */
  readonly workers: number;
  readonly misfit: string;
  /** Whether other pools keep it from starting a task. */
  readonly blocked: boolean;
  /** Call at the start of each step. What is refused during a step counts as wanted until the next. */
  begin(now: number): void;
  /** Whether the worker may be given more to do. If so, it has its cores for as long as it `computes`. */
  takeCores(user: CoreUser, now: number): boolean;
  /** How many more workers would get cores now. */
  spareCores(): number;
  /** Whether any of its workers holds memory or a GPU. */
  readonly holdsRoom: boolean;
  /** Whether another worker could start now. */
  hasRoom(): boolean;
  /** For a worker about to start. Gives its GPUs, or undefined if it has to wait. */
  takeRoom(user: RoomUser): readonly string[] | undefined;
  freeRoom(user: RoomUser): void;
  /** Call at the end of each step. Returns when to come back. */
  end(now: number): number;
  /** Its workers are gone for good. */
  close(): void;
}

export interface SharedMachine {
  join(need: Need, tenant: Tenant): Share;
}
