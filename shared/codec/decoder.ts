import { BYTE_CLASSES, ERROR_CLASSES, Tag } from './format.js';
import type { SharedRef } from './shared-ref.js';

export type Revive = (ref: SharedRef) => unknown;

/** From this size, a Buffer is a view on the payload. A smaller one would keep a whole batch alive for little gain. */
const VIEW_BYTES = 64 * 1024;
const SHORT_TEXT = 8;

/** Reads one binary payload. */
export class Decoder {
  private at = 1;
  private readonly objects: unknown[] = [];

  constructor(
    private readonly payload: Buffer,
    private readonly revive: Revive | undefined,
    private readonly files: readonly unknown[] = [],
  ) {}

  decode(): unknown {
    const value = this.value();
    if (this.at !== this.payload.length) throw this.damaged();
    return value;
  }

  private value(): unknown {
    const tag = this.byte();
    switch (tag) {
      case Tag.Undefined:
        return undefined;
      case Tag.Null:
        return null;
      case Tag.False:
      case Tag.True:
        return tag === Tag.True;
      case Tag.Natural:
        return this.count();
      case Tag.Number:
        return this.f64();
      case Tag.BigInt: {
        const digits = this.text();
        return digits.startsWith('-') ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.String:
        return this.text();
      case Tag.Repeat: {
        const number = this.count();
        if (number >= this.objects.length) throw this.damaged();
        return this.objects[number];
      }
      default:
        return this.object(tag);
    }
  }

  private object(tag: number): unknown {
    switch (tag) {
      case Tag.Object:
        return this.fields(this.keep({}));
      case Tag.BareObject:
        return this.fields(this.keep(Object.create(null)));
      case Tag.Array: {
        const array = this.keep<unknown[]>([]);
        for (let left = this.count(); left > 0; left--) array.push(this.value());
        return array;
      }
      case Tag.KeyedArray: {
        const array = this.keep<unknown[]>([]);
        const length = this.count();
        this.fields(array).length = length;
        return array;
      }
      case Tag.IntegerArray:
        return this.keep(this.integers());
      case Tag.NumberArray:
        return this.keep(this.numbers());
      case Tag.Map: {
        const map = this.keep(new Map());
        for (let left = this.count(); left > 0; left--) map.set(this.value(), this.value());
        return map;
      }
      case Tag.Set: {
        const set = this.keep(new Set());
        for (let left = this.count(); left > 0; left--) set.add(this.value());
        return set;
      }
      case Tag.Date:
        return this.keep(new Date(this.f64()));
      case Tag.RegExp:
        return this.keep(Object.assign(new RegExp(this.text(), this.text()), { lastIndex: this.f64() }));
      case Tag.Error:
        return this.error();
      case Tag.Bytes:
        return this.keep(this.bytes());
      case Tag.SharedRef: {
        const ref = { kind: this.text() as SharedRef['kind'], name: this.text(), size: this.f64() };
        return this.keep(this.revive ? this.revive(ref) : ref);
      }
      case Tag.FileRef: {
        const file = this.files[this.count()];
        if (file === undefined) throw this.damaged();
        return this.keep(file);
      }
      default:
        throw this.damaged();
    }
  }

  private keep<T>(object: T): T {
    this.objects.push(object);
    return object;
  }

  private fields<T extends object>(object: T): T {
    for (let left = this.count(); left > 0; left--) {
      const key = this.text();
      // Assigning an inherited key, such as `__proto__`, could run a setter.
      if (key in object) define(object, key, this.value(), true);
      else (object as Record<string, unknown>)[key] = this.value();
    }
    return object;
  }

  private error(): Error {
    const className = this.text();
    const name = this.text();
    const error = this.keep(this.emptyError(className, name, this.text()));
    delete error.stack;
    if (error.name !== name) define(error, 'name', name, false);
    for (let left = this.count(); left > 0; left--) define(error, this.text(), this.value(), false);
    return this.fields(error);
  }

  private emptyError(className: string, name: string, message: string): Error {
    const known = ERROR_CLASSES.find((candidate) => candidate === className);
    if (known === undefined) throw this.damaged();
    if (known === 'DOMException') return new DOMException(message, name);
    return known === 'AggregateError' ? new AggregateError([], message) : new globalThis[known](message);
  }

  private bytes(): object {
    const className = BYTE_CLASSES[this.count()];
    if (className === undefined) throw this.damaged();
    const bytes = this.payload.subarray(this.take(this.count()), this.at);
    if (className === 'Buffer') return bytes.length >= VIEW_BYTES ? bytes : Buffer.from(bytes);
    const { buffer } = new Uint8Array(bytes);
    if (className === 'ArrayBuffer') return buffer;
    const View: new (buffer: ArrayBuffer) => object = globalThis[className];
    return new View(buffer);
  }

  // Two loops, so that V8 keeps small integers unboxed in one and doubles in the other.
  private integers(): number[] {
    const view = this.view(this.count() * 4);
    const integers: number[] = [];
    integers.length = view.byteLength / 4;
    for (let index = 0; index < integers.length; index++) integers[index] = view.getInt32(index * 4, true);
    return integers;
  }

  private numbers(): number[] {
    const view = this.view(this.count() * 8);
    const numbers: number[] = [];
    numbers.length = view.byteLength / 8;
    for (let index = 0; index < numbers.length; index++) numbers[index] = view.getFloat64(index * 8, true);
    return numbers;
  }

  private view(size: number): DataView {
    return new DataView(this.payload.buffer, this.payload.byteOffset + this.take(size), size);
  }

  private text(): string {
    const count = this.count();
    const start = this.take(count >>> 1);
    if (count & 1) return this.payload.toString('utf16le', start, this.at);
    if (this.at - start > SHORT_TEXT) return this.payload.toString('utf8', start, this.at);
    let text = '';
    for (let at = start; at < this.at; at++) {
      const code = this.payload[at] as number;
      if (code > 0x7f) return this.payload.toString('utf8', start, this.at);
      text += String.fromCharCode(code);
    }
    return text;
  }

  private f64(): number {
    return this.payload.readDoubleLE(this.take(8));
  }

  private count(): number {
    let count = 0;
    for (let shift = 0; shift < 32; shift += 7) {
      const byte = this.byte();
      count |= (byte & 0x7f) << shift;
      if (byte < 0x80) return count >>> 0;
    }
    throw this.damaged();
  }

  private byte(): number {
    return this.payload[this.take(1)] as number;
  }

  /** Passes over `size` bytes, and returns where they start. */
  private take(size: number): number {
    const start = this.at;
    if (start + size > this.payload.length) throw this.damaged();
    this.at += size;
    return start;
  }

  private damaged(): Error {
    return new Error(`An encoded value is damaged, near byte ${this.at} of ${this.payload.length}`);
  }
}

function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}
