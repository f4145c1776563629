import { hashOf, unpackArchive } from '../../shared/code/archive.js';
import { CodeStore, type HeldCode } from '../../shared/code/store.js';

/**
 * One agent's view of the machine's code cache. An agent serves one run at a time, so the entry it was
 * given last counts as in use, and no process evicts it.
 */
export class CodeCache {
  readonly #store: CodeStore;
  #held: HeldCode | undefined;

  constructor(root?: string, maxBytes?: number) {
    this.#store = new CodeStore(root, maxBytes);
  }

  /** The entry for `loadModule`, if this code is cached and unchanged. */
  find(hash: string): string | undefined {
    const held = this.#store.find(hash);
    return held && this.#keep(held);
  }

  /** Unpacks an archive, and gives the entry for `loadModule`. */
  store(hash: string, archive: Buffer): string {
    if (hashOf(archive) !== hash) throw new Error(`The shipped code does not match its hash, ${hash}.`);
    return this.#keep(this.#store.store(hash, unpackArchive(archive)));
  }

  #keep(held: HeldCode): string {
    this.#held?.release();
    this.#held = held;
    return held.entry;
  }
}
