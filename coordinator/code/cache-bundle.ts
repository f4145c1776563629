import { existsSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { CacheEntry } from '../../shared/cache/cache.js';
import { hashOf } from '../../shared/code/hash-of.js';
import { BUNDLE } from '../../shared/code/import-bundle.js';
import { innermost, linkLookups, lookupsOf } from '../../shared/code/lookups.js';
import type { Bundle } from './bundle.js';
import { cache } from './cache.js';

/** A bundle that runs on this machine. It lies in the cache, since the user's tree may be read-only. */
export class CachedBundle {
  readonly #members: Bundle['members'];
  /** Some packages, such as pino, look for others from the file that called them. */
  readonly #lookups: string[];
  readonly #held: CacheEntry[] = [];
  #latest: Promise<string> | undefined;

  constructor(module: string, { members, sources }: Bundle) {
    this.#members = members;
    this.#lookups = lookupsOf([module, ...sources.keys()].map(dirname));
  }

  /** The path of the bundle, which is written again if the cache has been deleted. */
  entry(): Promise<string> {
    const store = (): Promise<string> => this.#store();
    const isWhole = (entry: string): boolean => existsSync(entry) && existsSync(`${entry}.map`);
    this.#latest = this.#latest?.then((entry) => (isWhole(entry) ? entry : store()), store) ?? store();
    return this.#latest;
  }

  /** Lets the cache evict it. */
  release(): void {
    for (const held of this.#held.splice(0)) held.release();
  }

  async #store(): Promise<string> {
    this.release();
    const held = await cache.folder(hashOf(JSON.stringify([this.#members, this.#lookups])), async (base) => {
      const folder = linkLookups(base, this.#lookups);
      for (const [name, text] of Object.entries(this.#members)) writeFileSync(join(folder, name), text);
    });
    this.#held.push(held);
    return join(innermost(held.path, this.#lookups), BUNDLE);
  }
}
