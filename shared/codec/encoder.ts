import { type FileEntry, fileEntryOf } from './file-table.js';
import { BYTE_CLASSES, MAX_LEVELS, Tag } from './format.js';
import { PACKED_LENGTH } from './json.js';
import { byteClassOf, bytesOf, errorClassOf, hiddenKeysOf, isDense, type Kind, kindOf } from './kinds.js';
import { type SharedRef, sharedRefOf } from './shared-ref.js';
import { Writer } from './writer.js';

/** A property, an index, or a place in a Map or Set. */
export type Step = string | number | { readonly among: 'keys' | 'values'; readonly index: number };

/** Stops the walk at a part that cannot be sent. The message completes "The part is …". */
export class Refusal extends Error {}

/** Walks one value and writes it in the binary format. */
export class Encoder {
  /** After a throw, the way from the root to the part that caused it. */
  readonly path: Step[] = [];
  /** The files that it has met. */
  readonly files: FileEntry[] = [];
  private readonly writer = new Writer();
  private readonly numbers = new Map<object, number>();

  constructor(private readonly maxLevels = MAX_LEVELS) {}

  encode(value: unknown): Buffer {
    this.value(value);
    return this.writer.finish();
  }

  protected value(value: unknown): void {
    const { writer } = this;
    if (typeof value === 'string') {
      writer.byte(Tag.String);
      writer.text(value);
    } else if (typeof value === 'number') this.number(value);
    else if (value === undefined) writer.byte(Tag.Undefined);
    else if (value === null) writer.byte(Tag.Null);
    else if (typeof value === 'object') this.object(value);
    else if (typeof value === 'boolean') writer.byte(value ? Tag.True : Tag.False);
    else if (typeof value === 'bigint') {
      writer.byte(Tag.BigInt);
      writer.text(value.toString(16));
    } else this.refuse(`a ${typeof value}`);
  }

  /** Called in place of writing a value. */
  protected refuse(what: string): void {
    throw new Refusal(what);
  }

  protected read(object: object, key: string | number): unknown {
    return (object as Record<string | number, unknown>)[key];
  }

  protected kindOf(object: object): ReturnType<typeof kindOf> {
    return kindOf(object);
  }

  private number(number: number): void {
    if (Object.is(number >>> 0, number)) {
      this.writer.byte(Tag.Natural);
      this.writer.count(number);
    } else {
      this.writer.byte(Tag.Number);
      this.writer.f64(number);
    }
  }

  private object(object: object): void {
    const earlier = this.numbers.get(object);
    if (earlier !== undefined) {
      this.writer.byte(Tag.Repeat);
      this.writer.count(earlier);
      return;
    }
    const kind = this.kindOf(object);
    if (typeof kind !== 'string') this.refuse(kind.what);
    else if (this.path.length >= this.maxLevels && NESTING.has(kind))
      this.refuse('nested more than 1,000 levels deep');
    else {
      this.numbers.set(object, this.numbers.size);
      this.contents(object, kind);
    }
  }

  private contents(object: object, kind: Kind): void {
    const { writer } = this;
    switch (kind) {
      case 'object':
      case 'bare':
        writer.byte(kind === 'object' ? Tag.Object : Tag.BareObject);
        return this.fields(object, Object.keys(object));
      case 'array':
        return this.array(object as unknown[]);
      case 'map':
        return this.map(object as Map<unknown, unknown>);
      case 'set':
        return this.set(object as Set<unknown>);
      case 'error':
        return this.error(object);
      case 'date':
        writer.byte(Tag.Date);
        return writer.f64(Date.prototype.getTime.call(object));
      case 'regexp':
        writer.byte(Tag.RegExp);
        writer.text((object as RegExp).source);
        writer.text((object as RegExp).flags);
        return writer.f64((object as RegExp).lastIndex);
      case 'bytes':
        writer.byte(Tag.Bytes);
        writer.count(BYTE_CLASSES.indexOf(byteClassOf(object)));
        return writer.bytes(bytesOf(object));
      case 'ref': {
        const ref = sharedRefOf(object) as SharedRef;
        writer.byte(Tag.SharedRef);
        writer.text(ref.kind);
        writer.text(ref.name);
        return writer.f64(ref.size);
      }
      case 'file':
        writer.byte(Tag.FileRef);
        return writer.count(this.files.push(fileEntryOf(object) as FileEntry) - 1);
    }
  }

  private fields(object: object, keys: string[]): void {
    this.writer.count(keys.length);
    for (const key of keys) {
      this.writer.text(key);
      this.path.push(key);
      this.value(this.read(object, key));
      this.path.pop();
    }
  }

  private array(array: unknown[]): void {
    const { length } = array;
    const width = length >= PACKED_LENGTH ? packedWidth(array) : 0;
    this.writer.expect(length * width);
    if (!isDense(array)) {
      this.writer.byte(Tag.KeyedArray);
      this.writer.count(length);
      this.fields(array, Object.keys(array));
      return;
    }
    this.writer.byte(width === 0 ? Tag.Array : width === 4 ? Tag.IntegerArray : Tag.NumberArray);
    this.writer.count(length);
    if (width > 0) {
      this.writer.piece(length * width, (target, offset) =>
        pack(array as number[], length, width, target, offset),
      );
      return;
    }
    for (let index = 0; index < length; index++) {
      this.path.push(index);
      this.value(this.read(array, index));
      this.path.pop();
    }
  }

  private map(map: Map<unknown, unknown>): void {
    const entries = [...Map.prototype.entries.call(map)];
    this.writer.byte(Tag.Map);
    this.writer.count(entries.length);
    for (const [index, [key, value]] of entries.entries()) {
      this.member(key, { among: 'keys', index });
      this.member(value, { among: 'values', index });
    }
  }

  private set(set: Set<unknown>): void {
    const members = [...Set.prototype.values.call(set)];
    this.writer.byte(Tag.Set);
    this.writer.count(members.length);
    for (const [index, member] of members.entries()) this.member(member, { among: 'values', index });
  }

  private member(value: unknown, step: Step): void {
    this.path.push(step);
    this.value(value);
    this.path.pop();
  }

  private error(error: object): void {
    this.writer.byte(Tag.Error);
    this.writer.text(errorClassOf(error));
    this.writer.text(textOf(this.read(error, 'name')));
    this.writer.text(textOf(this.read(error, 'message')));
    this.fields(error, hiddenKeysOf(error));
    this.fields(error, Object.keys(error));
  }
}

const NESTING: ReadonlySet<Kind> = new Set(['object', 'bare', 'array', 'map', 'set', 'error']);

/** The bytes that each element needs when packed, or 0 unless all are numbers. */
function packedWidth(array: unknown[]): 0 | 4 | 8 {
  let width: 4 | 8 = 4;
  try {
    for (let index = 0; index < array.length; index++) {
      const element = array[index];
      if (typeof element !== 'number') return 0;
      if ((element | 0) !== element || (element === 0 && 1 / element < 0)) width = 8;
    }
  } catch {
    return 0;
  }
  return width;
}

function pack(numbers: number[], length: number, width: number, target: Buffer, offset: number): void {
  const view = new DataView(target.buffer, target.byteOffset + offset, length * width);
  if (width === 4)
    for (let index = 0; index < length; index++) view.setInt32(index * 4, numbers[index] as number, true);
  else
    for (let index = 0; index < length; index++) view.setFloat64(index * 8, numbers[index] as number, true);
}

/** An error's name or message. One that is not a string travels as a field, and this is its stand-in. */
export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : '';
}
