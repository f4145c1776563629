import type { ToWorker } from '../pipe.js';

/** What is known of an attempt that has children, or has given up its lane. */
export class Wait {
  /** How many of its children's outcomes have been passed on to its worker. */
  told = 0;
  /** How many it had heard when it last said that it waits. If that is all of them, it still does. */
  heard = -1;
  /** The children that it awaits, as far as the coordinator has not been told. */
  awaited: number[] = [];
  /** What would set it going, and so has to wait for a lane. */
  held: ToWorker[] = [];
  /** When it last got its lane back. */
  resumedAt: number | undefined;

  get forChildren(): boolean {
    return this.heard === this.told;
  }
}
