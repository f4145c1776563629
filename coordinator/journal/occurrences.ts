/** A slot is two words of a digest and a count. A count of 0 marks a free slot. */
const SLOT_WORDS = 3;
const FIRST_SLOTS = 16;
const MAX_LOAD = 0.8;
const MAX_WORD = 0xffffffff;

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const SEXTETS = Uint8Array.from({ length: 128 }, (_, code) => ALPHABET.indexOf(String.fromCharCode(code)));

interface Table {
  slots: Uint32Array;
  used: number;
}

/**
 * Counts how often each digest was seen, in 15 to 30 bytes a digest. A Map would take several times that, and
 * ends at 2^24 entries. Digests are told apart by 66 bits: a clash only makes two tasks share their numbering.
 */
export class Occurrences {
  /** Many tables, so that growing one neither pauses the program nor doubles its memory. */
  private readonly tables: Table[] = Array.from(ALPHABET, () => ({
    slots: new Uint32Array(FIRST_SLOTS * SLOT_WORDS),
    used: 0,
  }));
  /** What no longer fits in a slot's count. */
  private readonly excess = new Map<string, number>();

  /** Notes a base64url digest of at least 11 characters, and returns how often it was seen before. */
  note(digest: string): number {
    const table = this.tables[bitsOf(digest, 0, 1)] as Table;
    const { slots } = table;
    const low = bitsOf(digest, 1, 6);
    const high = bitsOf(digest, 6, 11);
    const at = locate(slots, low, high);
    const earlier = slots[at + 2] as number;
    if (earlier === MAX_WORD) {
      const more = this.excess.get(digest) ?? 0;
      this.excess.set(digest, more + 1);
      return earlier + more;
    }
    fill(slots, at, low, high, earlier + 1);
    if (earlier === 0 && ++table.used * SLOT_WORDS > slots.length * MAX_LOAD) table.slots = doubled(slots);
    return earlier;
  }
}

function bitsOf(digest: string, start: number, end: number): number {
  let bits = 0;
  for (let index = start; index < end; index++)
    bits = (bits << 6) | (SEXTETS[digest.charCodeAt(index)] as number);
  return bits;
}

/** The offset of the digest's slot, or of the free one where it belongs. */
function locate(slots: Uint32Array, low: number, high: number): number {
  const mask = slots.length / SLOT_WORDS - 1;
  for (let slot = low & mask; ; slot = (slot + 1) & mask) {
    const at = slot * SLOT_WORDS;
    if (slots[at + 2] === 0 || (slots[at] === low && slots[at + 1] === high)) return at;
  }
}

function fill(slots: Uint32Array, at: number, low: number, high: number, count: number): void {
  slots[at] = low;
  slots[at + 1] = high;
  slots[at + 2] = count;
}

function doubled(slots: Uint32Array): Uint32Array {
  const larger = new Uint32Array(slots.length * 2);
  for (let at = 0; at < slots.length; at += SLOT_WORDS) {
    const low = slots[at] as number;
    const high = slots[at + 1] as number;
    const count = slots[at + 2] as number;
    if (count > 0) fill(larger, locate(larger, low, high), low, high, count);
  }
  return larger;
}
