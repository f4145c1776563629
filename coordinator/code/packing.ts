import { dirname } from 'node:path';
import { UNSHIPPED } from '../../shared/code/import-bundle.js';
import type { Offer } from '../../shared/code/offer.js';
import { describePlatform, type Platform, systemOf } from '../../shared/code/platform.js';
import type { Content } from '../../shared/content/content.js';
import type { Depot } from '../content/depot.js';
import { say } from '../monitor/say.js';
import type { Bundle } from './bundle.js';
import { explainUnreadable, listFiles } from './files.js';
import { manifestIn, nearestManifest } from './packages/manifest.js';
import { findNeeds, type Needs } from './packages/needs.js';
import { offerPackages, packAll, unshippedNames } from './packages/plan.js';
import { type Packed, Stock } from './stock.js';
import type { Target } from './target.js';

/** Work that takes longer is announced. */
const SLOW_MS = 3000;

/** What is to be shipped. */
export interface Goods {
  readonly target: Target;
  readonly built: Bundle;
  /** The absolute paths of the option `files`. */
  readonly files: readonly string[];
  /** The option `packages`. */
  readonly listed: readonly string[];
}

/** What is the same for every platform. */
interface Common {
  readonly needs: Needs;
  readonly beside: Offer['beside'];
}

/** One packing of a pool's code. It begins with `files`, and does the rest when it is first asked. */
export class Packing {
  readonly stock: Stock;
  readonly files: Promise<Packed | undefined>;
  readonly #goods: Goods;
  readonly #onPacked: (what: string, hash: string) => void;
  readonly #offers = new Map<string, Promise<Offer>>();
  #common: Promise<Common> | undefined;

  constructor(goods: Goods, depot: Pick<Depot, 'offer'>, onPacked: (what: string, hash: string) => void) {
    this.#goods = goods;
    this.#onPacked = onPacked;
    this.stock = new Stock(depot);
    this.files = this.#packFiles();
    this.files.catch(() => {});
  }

  all(): Promise<Common> {
    return (this.#common ??= this.#packAll());
  }

  offer(platform: Platform): Promise<Offer> {
    const key = describePlatform(platform);
    const offer = this.#offers.get(key) ?? this.#makeOffer(platform);
    this.#offers.set(key, offer);
    offer.catch(() => this.#offers.delete(key));
    return offer;
  }

  async #packFiles(): Promise<Packed | undefined> {
    if (this.#goods.files.length === 0) return undefined;
    try {
      const packed = await this.stock.files(listFiles(this.#goods.files));
      this.#onPacked("One of the pool's `files`", packed.archive.hash);
      return packed;
    } catch (error) {
      throw explainUnreadable(error);
    }
  }

  async #packAll(): Promise<Common> {
    const { target, built, listed } = this.#goods;
    const imports = (await this.files)?.imports ?? [];
    const needs = findNeeds(target, built, listed);
    const { graph, roots } = needs;
    for (const root of imports.flatMap((name) => graph.addByName(name, dirname(target.file)) ?? []))
      roots.add(root);
    await sayIfSlow('Packing the packages for agents. Later runs reuse them.', packAll(graph, this.stock));
    for (const folder of graph.packages.keys())
      this.#onPacked(folder, (await this.stock.package(folder)).archive.hash);
    const texts = {
      ...built.members,
      // Tells Node whether the `.js` files among `files` are ES modules, as the project's package.json did.
      'package.json': JSON.stringify({ type: nearestManifest(dirname(target.file)).type }),
      [UNSHIPPED]: JSON.stringify(unshippedNames(needs)),
    };
    const beside: Record<string, Content> = {};
    for (const [name, text] of Object.entries(texts)) beside[name] = await this.stock.text(text);
    return { needs, beside };
  }

  async #makeOffer(platform: Platform): Promise<Offer> {
    const { needs, beside } = await this.all();
    const files = await this.files;
    const packages = await sayIfSlow(
      `Getting packages for agents on ${systemOf(platform)}. Later runs reuse them.`,
      offerPackages(needs, platform, this.stock),
    );
    const external = [...needs.graph.leftOut]
      .filter(([name]) => this.#goods.target.external.includes(name))
      .map(([name, folder]) => [name, manifestIn(folder)?.version ?? '']);
    return {
      ...packages,
      beside,
      folders: needs.folders,
      parts: files ? [...packages.parts, { path: '/', archive: files.archive }] : packages.parts,
      external: Object.fromEntries(external),
    };
  }
}

async function sayIfSlow<T>(text: string, work: Promise<T>): Promise<T> {
  const timer = setTimeout(say, SLOW_MS, text).unref();
  try {
    return await work;
  } finally {
    clearTimeout(timer);
  }
}
