// Tells whether a command has written a path, which may have held the output of an earlier run.
import { readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import type { Output } from './errand.js';

/** Changes with each write to the file, or to any file in the folder. Empty where there is no file. */
export function stampOf(path: string): string {
  try {
    const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
    if (!stats?.isDirectory()) return stats?.isFile() ? `${stats.ino} ${stats.size} ${stats.ctimeNs}` : '';
    const stamps = readdirSync(path).map((name) => stampOf(`${path}/${name}`));
    const { createHash } = process.getBuiltinModule('node:crypto');
    return stamps.some(Boolean) ? `/${createHash('sha1').update(stamps.join()).digest('hex')}` : '';
  } catch {
    return '';
  }
}

/** A command's files as they were before it ran. Their paths are this machine's. */
export class Before {
  readonly stamps: readonly string[];
  readonly #outputs: readonly Output[];
  readonly #input: string | undefined;
  readonly #inputStamp: string;

  constructor(input: string | undefined, outputs: readonly Output[]) {
    this.#outputs = outputs;
    this.stamps = outputs.map(({ path }) => stampOf(path));
    this.#input = input;
    this.#inputStamp = input !== undefined && outputs.length > 0 ? stampOf(input) : '';
  }

  /**
   * Takes away what a failed command wrote, which may be cut short. Unless its input is known to be intact,
   * that is only renamed: after `mv` or `gzip` it is the only copy. A folder that had files before is left alone.
   */
  discardWritten(): void {
    const canRepeat = this.#inputStamp !== '' && stampOf(this.#input as string) === this.#inputStamp;
    for (const [at, { path, edited }] of this.#outputs.entries()) {
      const before = this.stamps[at] ?? '';
      if ((edited && before !== '') || before.startsWith('/') || [before, ''].includes(stampOf(path)))
        continue;
      try {
        if (canRepeat) rmSync(path, { recursive: true, force: true });
        else renameSync(path, `${path.replace(/\/+$/, '')}.partial`);
      } catch {
        // The failure itself is what gets reported.
      }
    }
  }
}
