// Local workers load `files` and packages in place, so a later worker may get other code than the first ones.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { say } from '../monitor/say.js';
import { type Listed, listPackage, listTree } from './listing.js';
import { statOf } from './locate.js';

/** The looking takes at most one part in this many of the time, however often workers are replaced. */
const REST = 50;

export function warnOfEdit(path: string): void {
  say(
    `${path} has changed since the pool started. Workers that start from now on load the new version, while the others keep the old. Start the program again to have one version.`,
  );
}

/** Warns, once, if something has been edited since this was made. It reads nothing until it is asked to `look`. */
export class Edits {
  readonly #since = Date.now() + 1;
  readonly #files: readonly string[];
  readonly #findPackages: () => Promise<readonly string[]>;
  #packages: readonly string[] | undefined;
  #state: 'idle' | 'resting' | 'due' | 'ended' = 'idle';

  constructor(files: readonly string[], findPackages: () => Promise<readonly string[]>) {
    this.#files = files;
    this.#findPackages = findPackages;
  }

  look(): void {
    if (this.#state === 'resting') this.#state = 'due';
    if (this.#state !== 'idle') return;
    this.#state = 'resting';
    const began = performance.now();
    // What can no longer be read is for the worker to report.
    void this.#firstEdit()
      .catch(() => undefined)
      .then((path) => {
        if (this.#state === 'ended') return;
        if (path === undefined)
          return void setTimeout(() => this.#wake(), (performance.now() - began) * REST).unref();
        this.end();
        warnOfEdit(path);
      });
  }

  end(): void {
    this.#state = 'ended';
  }

  #wake(): void {
    if (this.#state === 'ended') return;
    const due = this.#state === 'due';
    this.#state = 'idle';
    if (due) this.look();
  }

  async #firstEdit(): Promise<string | undefined> {
    for (const path of this.#files) {
      // Python writes these as it runs.
      const edited = this.#editIn(
        path,
        listTree(path, '', (name) => name === '__pycache__'),
      );
      if (edited) return edited;
    }
    this.#packages ??= await this.#findPackages();
    for (const folder of this.#packages) {
      const edited = this.#editIn(folder, listPackage(folder));
      if (edited || this.#state === 'ended') return edited;
      await nextTurn();
    }
    return undefined;
  }

  /** Either time alone misleads: a new hard link moves one, and a file may have been unpacked with the other ahead. */
  #editIn(path: string, members: Iterable<Listed>): string | undefined {
    if (!statOf(path)) return path;
    for (const { source, modifiedMs, changedMs } of members)
      if (Math.min(modifiedMs, changedMs) > this.#since) return source;
    return undefined;
  }
}
