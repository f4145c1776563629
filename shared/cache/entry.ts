/** A cache entry that no process evicts, until it is released or this process ends. */
export interface CacheEntry {
  readonly path: string;
  /** False once the cache has been deleted, or something has written to the entry. */
  intact(): Promise<boolean>;
  release(): void;
}

/** A `CacheEntry` as the cache makes it. */
export interface Hold extends CacheEntry {
  /** A second hold, which is released on its own. Only a file takes the `name`. */
  again(name: string): Promise<Hold>;
}
