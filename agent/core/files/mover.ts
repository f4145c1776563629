import type { Payload } from '../../../shared/codec/index.js';
import type { Entry } from '../../../shared/files/entry.js';

export interface Trouble {
  /** Completes "Task NAME failed: …". */
  readonly reason: string;
  /** The fault is this agent's, such as a full disk, and not the file's. */
  readonly ours: boolean;
}

/** Gives up what is under way, or frees what it has yielded. No callback follows. */
export type Release = () => void;

/** The part of a `Host` that moves files. */
export interface Mover {
  /**
   * Calls back later with the paths on this machine, which stay until they are released. All entries have a hash.
   * Undefined where workers can read the originals.
   */
  readonly fetch:
    | ((entries: readonly Entry[], done: (outcome: Entry[] | Trouble) => void) => Release)
    | undefined;
  /** Takes a result's files from its worker at once. Calls back, maybe at once too, when the coordinator has them. */
  send(payload: Payload, done: (outcome: { payload: Payload } | Trouble) => void): Release;
  /** Removes the files of a result that nobody wants. */
  discard(payload: Payload): void;
}
