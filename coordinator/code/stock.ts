import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { brotliCompress } from 'node:zlib';
import type { CacheEntry } from '../../shared/cache/cache.js';
import { COMPRESSION, writeArchive } from '../../shared/code/archive.js';
import { hashOf } from '../../shared/code/hash-of.js';
import type { Content } from '../../shared/content/content.js';
import { hashBytes, hashFile, stampOf } from '../../shared/content/hash.js';
import type { Depot } from '../content/depot.js';
import { cache } from './cache.js';
import { type Listed, listPackage } from './listing.js';
import { compiledAddOns, FactFinder, type Facts } from './packages/facts.js';
import { hasNativeParts, manifestIn } from './packages/manifest.js';

/** Part of every key. Raise it when archives or facts change. */
const FORMAT = 1;
/** Packages beyond either of these take too long to wait for. */
const SMALL = { members: 3000, bytes: 32 * 2 ** 20 };

export interface Packed extends Facts {
  readonly archive: Content;
}

export interface PackedPackage extends Packed {
  readonly native: boolean;
  readonly compiled: readonly string[];
}

/** All that agents may fetch of one pool's code. Archives lie in the cache, which is also the index of what is unchanged. */
export class Stock {
  readonly signal: AbortSignal;
  /** Resolves once the packages have turned out not to be small. */
  readonly large: Promise<void>;
  readonly #seen = { members: 0, bytes: 0 };
  #onLarge = (): void => {};
  readonly #stop = new AbortController();
  readonly #depot: Pick<Depot, 'offer'>;
  readonly #packages = new Map<string, Promise<PackedPackage>>();
  readonly #held: CacheEntry[] = [];
  readonly #withdrawals: (() => void)[] = [];

  constructor(depot: Pick<Depot, 'offer'>) {
    this.#depot = depot;
    this.signal = this.#stop.signal;
    this.large = new Promise((resolve) => {
      this.#onLarge = resolve;
    });
  }

  async text(text: string): Promise<Content> {
    const bytes = await promisify(brotliCompress)(text, COMPRESSION);
    const content = await hashBytes(bytes);
    this.signal.throwIfAborted();
    this.#withdrawals.push(this.#depot.offer({ ...content, bytes }));
    return content;
  }

  async files(members: readonly Listed[]): Promise<Packed> {
    return this.#pack(members, () => ({}));
  }

  package(folder: string): Promise<PackedPackage> {
    const pack = async (): Promise<PackedPackage> => {
      const members = listPackage(folder);
      this.#seen.members += members.length;
      for (const { size } of members) this.#seen.bytes += size;
      if (this.#seen.members > SMALL.members || this.#seen.bytes > SMALL.bytes) this.#onLarge();
      return this.#pack(members, () => ({
        native: hasNativeParts(folder),
        compiled: compiledAddOns(manifestIn(folder) ?? {}, members),
      }));
    };
    const packed = this.#packages.get(folder) ?? pack();
    this.#packages.set(folder, packed);
    return packed;
  }

  /** Keeps a cache entry until `close`. */
  hold(held: CacheEntry): string {
    if (this.signal.aborted) held.release();
    this.signal.throwIfAborted();
    this.#held.push(held);
    return held.path;
  }

  async intact(): Promise<boolean> {
    for (const held of this.#held) if (!(await held.intact())) return false;
    return true;
  }

  close(): void {
    this.#stop.abort(new Error('its pool has ended'));
    for (const withdraw of this.#withdrawals.splice(0)) withdraw();
    for (const held of this.#held.splice(0)) held.release();
  }

  /** Members whose paths, sizes and times are as they were at an earlier start are not read again. */
  async #pack<More>(members: readonly Listed[], learnMore: () => More): Promise<Packed & More> {
    this.signal.throwIfAborted();
    const entry = await cache.folder(hashOf(JSON.stringify([FORMAT, members])), async (folder) => {
      const finder = new FactFinder();
      await writeArchive(join(folder, 'archive'), members, (member, piece) => {
        this.signal.throwIfAborted();
        finder.read(member, piece);
      });
      const { hash, size } = await hashFile(join(folder, 'archive'));
      writeFileSync(
        join(folder, 'facts.json'),
        JSON.stringify({ archive: { hash, size }, ...finder.facts, ...learnMore() }),
      );
    });
    const folder = this.hold(entry);
    const packed = JSON.parse(readFileSync(join(folder, 'facts.json'), 'utf8')) as Packed & More;
    const path = join(folder, 'archive');
    this.#withdrawals.push(this.#depot.offer({ ...packed.archive, path, stamp: stampOf(statSync(path)) }));
    return packed;
  }
}
