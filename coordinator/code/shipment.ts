import { setImmediate as nextTurn } from 'node:timers/promises';
import { hashOf } from '../../shared/code/hash-of.js';
import type { Answer } from '../../shared/code/offer.js';
import type { Platform } from '../../shared/code/platform.js';
import { messageOf, UsageError } from '../../shared/usage-error.js';
import type { Depot } from '../content/depot.js';
import { warnOfEdit } from './edits.js';
import { locateFiles } from './files.js';
import { listPackage } from './listing.js';
import { realOf } from './packages/links.js';
import { isWithin } from './packages/manifest.js';
import { findNeeds } from './packages/needs.js';
import { type Goods, Packing } from './packing.js';
import { currentBundle } from './reuse/reuse.js';
import { shippingWarnings } from './shipping-warnings.js';
import { type CodeOptions, targetOf } from './target.js';

/** A pool's code for agents that have no copy of it: the bundle, `files` and packages. */
export class Shipment {
  readonly warnings: string[];
  readonly #goods: Goods;
  readonly #depot: Pick<Depot, 'offer'>;
  /** The hash that each package, and `files`, was last packed to. */
  readonly #hashes = new Map<string, string>();
  #packing: Packing;
  #declared: string[] | undefined;
  #checking: Promise<unknown> = Promise.resolve();
  #checkedAt = 0;
  #warnedOfEdit = false;

  /** Resolves once the sources and `files` are safe from edits. It has not looked at the packages yet. */
  static async build(
    module: string | URL,
    options: CodeOptions,
    depot: Pick<Depot, 'offer'>,
  ): Promise<Shipment> {
    const target = targetOf('shipped', module, options);
    const files = locateFiles(target.file, options.files);
    const shipment = new Shipment(
      { target, files, built: await currentBundle(target), listed: options.packages },
      depot,
    );
    await shipment.#packing.files;
    return shipment;
  }

  private constructor(goods: Goods, depot: Pick<Depot, 'offer'>) {
    this.#goods = goods;
    this.#depot = depot;
    const isShipped = (path: string): boolean =>
      goods.files.some((each) => isWithin(path, each)) ||
      this.#packages().some((each) => isWithin(realOf(path) ?? path, each));
    const addOn = [...goods.built.addOns].find((path) => !isShipped(path));
    if (addOn !== undefined) {
      throw new UsageError(
        `The native add-on ${addOn} cannot be bundled. List it in the pool's \`files\` option if every agent has this platform; otherwise make it a package.`,
      );
    }
    this.warnings = shippingWarnings(goods.target, goods.built, isShipped);
    this.#packing = this.#pack();
  }

  /** Changes whenever workers would run other code. It looks at the packages' files, but reads none. */
  async fingerprint(): Promise<string> {
    const packages = this.#packages().map((folder) =>
      hashOf(
        JSON.stringify(listPackage(folder).map(({ source, size, modifiedMs }) => [source, size, modifiedMs])),
      ),
    );
    const files = await this.#packing.files;
    return hashOf(JSON.stringify([this.#goods.built.members, files?.archive, packages.sort()]));
  }

  /**
   * Packs the packages ahead of the first agent. Resolves once they are safe from edits, or have turned out to be many.
   * A failure is for agents to report.
   */
  async prepare(): Promise<void> {
    // Local workers get their module first.
    await nextTurn();
    const packing = this.#packing;
    if (!packing.stock.signal.aborted)
      await Promise.race([packing.all().catch(() => {}), packing.stock.large]);
  }

  /** Never rejects. */
  async answer(platform: Platform): Promise<Answer> {
    try {
      return await (await this.#soundPacking()).offer(platform);
    } catch (error) {
      return { problem: messageOf(error) };
    }
  }

  close(): void {
    this.#packing.stock.close();
  }

  /** The folders of the packages that are known without reading any. */
  #packages(): string[] {
    const { target, built, listed } = this.#goods;
    return (this.#declared ??= [...findNeeds(target, built, listed).graph.packages.keys()]);
  }

  /** Packs again if the last packing failed, or the cache has lost a part of it. Agents that ask at once share one check. */
  #soundPacking(): Promise<Packing> {
    const askedAt = performance.now();
    const check = async (): Promise<Packing> => {
      const last = this.#packing;
      if (this.#checkedAt > askedAt) return last;
      const packed = await last.all().catch(() => undefined);
      this.#checkedAt = performance.now();
      if (packed && (await last.stock.intact())) return last;
      last.stock.signal.throwIfAborted();
      last.stock.close();
      return (this.#packing = this.#pack());
    };
    const checked = this.#checking.then(check, check);
    this.#checking = checked;
    return checked;
  }

  #pack(): Packing {
    return new Packing(this.#goods, this.#depot, (what, hash) => {
      if ((this.#hashes.get(what) ?? hash) !== hash && !this.#warnedOfEdit) {
        this.#warnedOfEdit = true;
        warnOfEdit(what);
      }
      this.#hashes.set(what, hash);
    });
  }
}
