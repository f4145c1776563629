import { setMaxListeners } from 'node:events';
import type { Hold } from '../../shared/cache/entry.js';

interface Search {
  readonly name: string;
  readonly hold: Promise<Hold>;
  readonly unwanted: AbortController;
  waiters: number;
}

/** Lets callers that want one entry at the same time share the work of getting it. It stops when the last gives up. */
export class SharedHolds {
  private readonly searches = new Map<string, Search>();

  /** Each caller gets a hold of its own. `get` must give one by this `name`. */
  async take(
    key: string,
    name: string,
    signal: AbortSignal | undefined,
    get: (wanted: AbortSignal) => Promise<Hold>,
  ): Promise<Hold> {
    signal?.throwIfAborted();
    const search = this.searches.get(key) ?? this.start(key, name, get);
    let handedOver = false;
    search.waiters++;
    try {
      const hold = await (signal ? unlessAborted(search.hold, signal) : search.hold);
      handedOver = search.waiters === 1 && search.name === name;
      if (handedOver) return hold;
      // If the cache has been deleted just now, getting it anew mends that.
      return await hold.again(name).catch(() => get(signal ?? new AbortController().signal));
    } finally {
      if (--search.waiters === 0 && !handedOver) {
        if (this.searches.get(key) === search) this.searches.delete(key);
        search.unwanted.abort();
        search.hold.then((hold) => hold.release()).catch(() => {});
      }
    }
  }

  private start(key: string, name: string, get: (wanted: AbortSignal) => Promise<Hold>): Search {
    const unwanted = new AbortController();
    const hold = get(unwanted.signal).finally(() => {
      if (this.searches.get(key) === search) this.searches.delete(key);
    });
    const search: Search = { name, hold, unwanted, waiters: 0 };
    this.searches.set(key, search);
    return search;
  }
}

function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    setMaxListeners(0, signal);
    signal.addEventListener('abort', abort);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
