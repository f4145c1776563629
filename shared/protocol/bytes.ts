import type { Payload } from '../codec/index.js';
import { notePassing } from '../heap-room.js';

/** From this size on, bytes are passed by reference instead of being copied. */
const LARGE_BYTES = 16 * 1024;
/** Up to this length, a loop beats a call into Node.js. */
const SHORT = 24;
const SLAB_BYTES = 128 * 1024;

function viewOf(buffer: Buffer): DataView {
  return new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
}

/** Packs little-endian records. What `take` has returned is never written to again. */
export class ByteWriter {
  private slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  private view = viewOf(this.slab);
  private start = 0;
  private end = 0;
  private chunks: Buffer[] = [];
  private chunkBytes = 0;

  /** Bytes written since the last `take`. */
  get length(): number {
    return this.chunkBytes + this.end - this.start;
  }

  u8(value: number): void {
    this.reserve(1);
    this.slab[this.end++] = value;
  }

  u32(value: number): void {
    this.reserve(4);
    this.view.setUint32(this.end, value, true);
    this.end += 4;
  }

  f64(value: number): void {
    this.reserve(8);
    this.view.setFloat64(this.end, value, true);
    this.end += 8;
  }

  /** Writes a length, then the content. */
  sized(content: Payload): void {
    if (content.length >= LARGE_BYTES) {
      const bytes = typeof content === 'string' ? Buffer.from(content) : content;
      this.u32(bytes.length);
      this.raw(bytes);
      return;
    }
    this.reserve(4 + content.length * 3);
    const length = this.copy(content, this.end + 4);
    this.view.setUint32(this.end, length, true);
    this.end += 4 + length;
  }

  raw(content: Payload): void {
    if (content.length >= LARGE_BYTES) {
      this.cut();
      this.append(typeof content === 'string' ? Buffer.from(content) : content);
      return;
    }
    this.reserve(content.length * 3);
    this.end += this.copy(content, this.end);
  }

  take(): Buffer[] {
    this.cut();
    const chunks = this.chunks;
    this.chunks = [];
    this.chunkBytes = 0;
    return chunks;
  }

  /** Like `take`, but lends the bytes in one piece, which the next write may replace. */
  lend<Result>(use: (bytes: Buffer, start: number, length: number) => Result): Result {
    const { start, end } = this;
    if (this.chunks.length > 0) {
      const bytes = Buffer.concat(this.take());
      return use(bytes, 0, bytes.length);
    }
    this.end = start;
    return use(this.slab, start, end - start);
  }

  private copy(content: Payload, at: number): number {
    const { slab } = this;
    const { length } = content;
    if (typeof content !== 'string') {
      slab.set(content, at);
      return length;
    }
    if (length > SHORT) return slab.write(content, at);
    for (let i = 0; i < length; i++) {
      const code = content.charCodeAt(i);
      if (code > 127) return slab.write(content, at);
      slab[at + i] = code;
    }
    return length;
  }

  private reserve(bytes: number): void {
    if (this.end + bytes <= SLAB_BYTES) return;
    this.cut();
    this.slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
    this.view = viewOf(this.slab);
    this.start = this.end = 0;
  }

  private cut(): void {
    if (this.end > this.start) this.append(this.slab.subarray(this.start, this.end));
    this.start = this.end;
  }

  private append(chunk: Buffer): void {
    notePassing(chunk.length);
    this.chunks.push(chunk);
    this.chunkBytes += chunk.length;
  }
}

/** Reads what a `ByteWriter` wrote. Throws a RangeError past the end. */
export class ByteReader {
  private readonly buffer: Buffer;
  private readonly view: DataView;
  private readonly end: number;
  private at: number;

  constructor(buffer: Buffer, start = 0, end = buffer.length) {
    this.buffer = buffer;
    this.view = viewOf(buffer);
    this.at = start;
    this.end = end;
  }

  get remaining(): number {
    return this.end - this.at;
  }

  u8(): number {
    return this.view.getUint8(this.skip(1));
  }

  u32(): number {
    return this.view.getUint32(this.skip(4), true);
  }

  f64(): number {
    return this.view.getFloat64(this.skip(8), true);
  }

  /** An f64 that counts something. While it is small it comes as an integer, which V8 stores without a box. */
  counter(): number {
    const value = this.f64();
    return value < 2 ** 30 ? value | 0 : value;
  }

  text(): string {
    return this.buffer.toString('utf8', this.skip(this.u32()), this.at);
  }

  /** A short text comes as a string, which is cheaper to make than the view that all else comes as. */
  payload(): Payload {
    const length = this.u32();
    const start = this.skip(length);
    if (length > 12) {
      notePassing(length);
      return this.buffer.subarray(start, this.at);
    }
    const { buffer, at: end } = this;
    for (let at = start; at < end; at++) {
      const code = buffer[at] as number;
      if (code === 0 || code > 127) return buffer.subarray(start, end);
    }
    // Four at a time, since each step makes a string.
    let text = '';
    let at = start;
    const code = (index: number): number => buffer[index] as number;
    for (; at + 4 <= end; at += 4)
      text += String.fromCharCode(code(at), code(at + 1), code(at + 2), code(at + 3));
    for (; at < end; at++) text += String.fromCharCode(code(at));
    return text;
  }

  /** A reader of the next `bytes` alone. */
  part(bytes: number): ByteReader {
    return new ByteReader(this.buffer, this.skip(bytes), this.at);
  }

  private skip(bytes: number): number {
    if (bytes > this.remaining) throw new RangeError('A record is cut short');
    this.at += bytes;
    return this.at - bytes;
  }
}
