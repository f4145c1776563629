import { stat } from 'node:fs/promises';
import { type Content, ContentError } from '../../shared/content/content.js';
import { blockOf, type Source, stampOf } from '../../shared/content/hash.js';
import { readBlock } from '../../shared/content/read.js';
import { Store } from './store.js';
import { noTraffic, type Traffic } from './traffic.js';
import { Uploads } from './uploads.js';

/** A file that cannot change may have an empty `stamp`. */
export type Offer = Source | (Content & { readonly bytes: Uint8Array });

/** All that one pool's agents may fetch, and all that they have sent. They name it by hash alone. */
export class Depot {
  readonly store = new Store();
  readonly uploads = new Uploads(this.store);
  readonly traffic: Traffic = noTraffic();
  readonly streams = new Set<{ close(): void }>();
  /** By hash. Each offer has a box of its own, so that the same one can be made twice. */
  private readonly offers = new Map<string, Set<{ readonly offer: Offer }>>();

  /** Gives the function that withdraws the offer. */
  offer(offer: Offer): () => void {
    const box = { offer };
    const boxes = this.offers.get(offer.hash) ?? new Set();
    this.offers.set(offer.hash, boxes.add(box));
    return () => {
      if (boxes.delete(box) && boxes.size === 0) this.offers.delete(offer.hash);
    };
  }

  /** The agent checks the hash, so a file that was only touched is still good. */
  async read(content: Content, index: number): Promise<Uint8Array> {
    const kept = this.store.locate(content);
    if (kept) return readBlock(kept, content.size, content.hash, index);
    const offer = await this.choose(content.hash);
    if (offer?.size !== content.size)
      throw new ContentError('unknown', 'The coordinator does not offer that content.');
    return 'bytes' in offer
      ? blockOf(offer.bytes, index)
      : readBlock(offer.path, offer.size, offer.hash, index);
  }

  /** Of several files that had this content, one that has not changed. */
  private async choose(hash: string): Promise<Offer | undefined> {
    const boxes = this.offers.get(hash) ?? new Set();
    const tried = new Set<string>();
    let offer: Offer | undefined;
    for ({ offer } of boxes) {
      if (boxes.size === 1 || 'bytes' in offer) break;
      if (tried.has(offer.stamp + offer.path)) continue;
      tried.add(offer.stamp + offer.path);
      const stats = await stat(offer.path).catch(() => undefined);
      if (stats && (offer.stamp === '' || offer.stamp === stampOf(stats))) break;
    }
    return offer;
  }
}
