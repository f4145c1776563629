import { borrow } from '../spare-memory.js';
import { BINARY_MARK, MAX_PAYLOAD_BYTES, Tag } from './format.js';

/** From this size, a piece is set aside and copied once, by `finish`. */
const LARGE_BYTES = 2048;
/** Up to this length, a loop beats a call into Node.js. */
const SHORT_TEXT = 32;
const FIRST_SCRATCH_BYTES = 16 * 1024;
const MAX_KEPT_SCRATCH_BYTES = 4 * 2 ** 20;
/** Small payloads are cut from a slab, since making an ArrayBuffer costs more than encoding them does. */
const SLAB_BYTES = 64 * 1024;
const BEYOND_LATIN1 = /[\u0100-\uffff]/;

/** Thrown as soon as a payload would pass its limit, before the memory is taken. */
export class Overflow extends Error {}

interface Piece {
  /** Where it belongs among the small bytes. */
  readonly at: number;
  readonly size: number;
  readonly copy: (target: Buffer, offset: number) => void;
}

interface Scratch {
  readonly buffer: Buffer;
  readonly view: DataView;
}

/** Undefined while a writer has it, since a getter may encode a value of its own. */
let spare: Scratch | undefined;
let slab = Buffer.alloc(0);
let slabUsed = 0;

function scratchOf(size: number): Scratch {
  const buffer = Buffer.allocUnsafeSlow(size);
  return { buffer, view: new DataView(buffer.buffer) };
}

function allocate(size: number): Buffer {
  if (size > SLAB_BYTES / 8) return borrow(size);
  if (slabUsed + size > slab.length) {
    slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
    slabUsed = 0;
  }
  slabUsed += size;
  return slab.subarray(slabUsed - size, slabUsed);
}

/** Writes the counts, numbers, bytes and texts of one binary payload. */
export class Writer {
  /** It has written a string as UTF-16, which UTF-8 might have held in less. */
  widened = false;
  private buffer: Buffer;
  private view: DataView;
  private used = 0;
  /** Up to here, `claim` has nothing to check. */
  private limit: number;
  private readonly pieces: Piece[] = [];
  private pieceBytes = 0;

  /** Strings are copied as V8 holds them, unless it is to be `compact`. */
  constructor(private readonly compact: boolean) {
    const { buffer, view } = spare ?? scratchOf(FIRST_SCRATCH_BYTES);
    spare = undefined;
    this.buffer = buffer;
    this.view = view;
    this.limit = buffer.length;
    this.byte(BINARY_MARK);
  }

  /** Throws unless that many more bytes would fit. */
  expect(size: number): void {
    if (this.used + this.pieceBytes + size > MAX_PAYLOAD_BYTES) throw new Overflow();
  }

  byte(byte: number): void {
    const at = this.claim(1);
    this.buffer[at] = byte;
  }

  /** Takes an integer below 2^32. */
  count(count: number): void {
    let rest = count;
    for (; rest > 0x7f; rest >>>= 7) this.byte((rest & 0x7f) | 0x80);
    this.byte(rest);
  }

  f64(number: number): void {
    const at = this.claim(8);
    this.view.setFloat64(at, number, true);
  }

  bytes(bytes: Uint8Array): void {
    const size = bytes.length;
    this.count(size);
    this.piece(size, (target, offset) => {
      // Otherwise stale memory would be sent in its place.
      if (bytes.length !== size) throw new Error('a buffer was resized meanwhile');
      if (size > 0) target.set(bytes, offset);
    });
  }

  /** A string as a value, with its tag. */
  string(text: string): void {
    const { length } = text;
    if (length <= SHORT_TEXT) {
      const at = this.claim(2 + length);
      this.buffer[at] = Tag.Latin1;
      this.buffer[at + 1] = length;
      if (this.copyCodes(text, at + 2) <= 0xff) return;
      this.used = at;
      // V8 answers the next test at once for a string that it holds as Latin-1.
    } else if (!BEYOND_LATIN1.test(text)) {
      this.byte(Tag.Latin1);
      this.count(length);
      return this.encoded(text, length, 'latin1');
    }
    this.byte(Tag.String);
    if (this.compact) return this.text(text);
    this.widened = true;
    this.count(length * 4 + 1);
    this.encoded(text, length * 2, 'utf16le');
  }

  text(text: string): void {
    if (text.length <= SHORT_TEXT) {
      const at = this.claim(1 + text.length);
      this.buffer[at] = text.length * 2;
      if (this.copyCodes(text, at + 1) <= 0x7f) return;
      this.used = at;
    }
    this.expect(text.length);
    const encoding = isWellFormed(text) ? 'utf8' : 'utf16le';
    const size = Buffer.byteLength(text, encoding);
    this.count(size * 2 + (encoding === 'utf8' ? 0 : 1));
    this.encoded(text, size, encoding);
  }

  /** Makes room for `size` bytes, which `copy` must fill, now or during `finish`. */
  piece(size: number, copy: Piece['copy']): void {
    if (size < LARGE_BYTES) {
      const at = this.claim(size);
      copy(this.buffer, at);
      return;
    }
    this.expect(size);
    this.pieces.push({ at: this.used, size, copy });
    this.pieceBytes += size;
    this.limit = Math.min(this.limit, MAX_PAYLOAD_BYTES - this.pieceBytes);
  }

  finish(): Buffer {
    const { buffer, view } = this;
    const payload = allocate(this.used + this.pieceBytes);
    let from = 0;
    let to = 0;
    for (const { at, size, copy } of this.pieces) {
      to += this.copySmall(payload, to, from, at);
      copy(payload, to);
      to += size;
      from = at;
    }
    this.copySmall(payload, to, from, this.used);
    if (buffer.length <= MAX_KEPT_SCRATCH_BYTES) spare = { buffer, view };
    return payload;
  }

  private copySmall(target: Buffer, to: number, start: number, end: number): number {
    const { buffer } = this;
    if (end - start > SHORT_TEXT) return buffer.copy(target, to, start, end);
    for (let at = start; at < end; at++) target[to + at - start] = buffer[at] as number;
    return end - start;
  }

  private encoded(text: string, size: number, encoding: BufferEncoding): void {
    this.piece(size, (target, offset) => target.write(text, offset, size, encoding));
  }

  /** Writes the low byte of each character, and gives all the bits that any of them has. */
  private copyCodes(text: string, at: number): number {
    const { buffer } = this;
    let bits = 0;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      bits |= code;
      buffer[at + index] = code;
    }
    return bits;
  }

  /** Returns the offset of `size` new bytes. It may replace `buffer`. */
  private claim(size: number): number {
    const at = this.used;
    if (at + size > this.limit) this.grow(size);
    this.used = at + size;
    return at;
  }

  private grow(size: number): void {
    this.expect(size);
    const { buffer, view } = scratchOf(Math.min((this.used + size) * 2, MAX_PAYLOAD_BYTES));
    this.buffer.copy(buffer, 0, 0, this.used);
    this.buffer = buffer;
    this.view = view;
    this.limit = Math.min(buffer.length, MAX_PAYLOAD_BYTES - this.pieceBytes);
  }
}

export function isWellFormed(text: string): boolean {
  return (text as string & { isWellFormed(): boolean }).isWellFormed();
}
