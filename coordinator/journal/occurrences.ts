import { KeyTable } from './key-table.js';

const MAX_WORD = 0xffffffff;

const increment = (count: number): number => Math.min(count + 1, MAX_WORD);

/** Counts how often each digest was seen. A clash of two only makes their tasks share their numbering. */
export class Occurrences {
  private readonly counts = new KeyTable(32);
  /** What no longer fits in the table. */
  private readonly excess = new Map<string, number>();

  /** Returns how often it was seen before. */
  note(digest: string): number {
    const earlier = this.counts.update(digest, increment);
    if (earlier < MAX_WORD) return earlier;
    const more = this.excess.get(digest) ?? 0;
    this.excess.set(digest, more + 1);
    return earlier + more;
  }
}
