import { BINARY_MARK, MAX_PAYLOAD_BYTES } from './format.js';

/** From this size, a piece is set aside and copied once, by `finish`. */
const LARGE_BYTES = 2048;
const MAX_COUNT_BYTES = 5;
const SHORT_TEXT = 24;

/** Thrown as soon as a payload would pass its limit, before the memory is taken. */
export class Overflow extends Error {}

interface Piece {
  /** Where it belongs among the small bytes. */
  readonly at: number;
  readonly size: number;
  readonly copy: (target: Buffer, offset: number) => void;
}

/** Writes the counts, numbers, bytes and texts of one binary payload. */
export class Writer {
  private buffer = Buffer.allocUnsafe(128);
  private used = 0;
  private readonly pieces: Piece[] = [];
  private pieceBytes = 0;

  constructor() {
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
    for (let written = 1; rest > 0x7f && written < MAX_COUNT_BYTES; written++) {
      this.byte((rest & 0x7f) | 0x80);
      rest >>>= 7;
    }
    this.byte(rest);
  }

  f64(number: number): void {
    const at = this.claim(8);
    this.buffer.writeDoubleLE(number, at);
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

  text(text: string): void {
    if (text.length <= SHORT_TEXT && this.ascii(text)) return;
    this.expect(text.length);
    const encoding = isWellFormed(text) ? 'utf8' : 'utf16le';
    const size = Buffer.byteLength(text, encoding);
    this.count(size * 2 + (encoding === 'utf8' ? 0 : 1));
    this.piece(size, (target, offset) => target.write(text, offset, size, encoding));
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
  }

  finish(): Buffer {
    if (this.pieces.length === 0) return this.buffer.subarray(0, this.used);
    const payload = Buffer.allocUnsafe(this.used + this.pieceBytes);
    let from = 0;
    let to = 0;
    for (const { at, size, copy } of this.pieces) {
      to += this.buffer.copy(payload, to, from, at);
      copy(payload, to);
      to += size;
      from = at;
    }
    this.buffer.copy(payload, to, from, this.used);
    return payload;
  }

  /** Writes a short text without leaving JavaScript, if it is ASCII. */
  private ascii(text: string): boolean {
    const start = this.claim(1 + text.length);
    const { buffer } = this;
    buffer[start] = text.length * 2;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code > 0x7f) {
        this.used = start;
        return false;
      }
      buffer[start + 1 + index] = code;
    }
    return true;
  }

  /** Returns the offset of `size` new bytes. It may replace `buffer`. */
  private claim(size: number): number {
    this.expect(size);
    const at = this.used;
    this.used += size;
    if (this.used > this.buffer.length) {
      const larger = Buffer.allocUnsafe(Math.min(this.used * 2, MAX_PAYLOAD_BYTES));
      this.buffer.copy(larger, 0, 0, at);
      this.buffer = larger;
    }
    return at;
  }
}

export function isWellFormed(text: string): boolean {
  return (text as string & { isWellFormed(): boolean }).isWellFormed();
}
