import { type FileEntry, fileEntryOf } from './file-table.js';
import { BYTE_CLASSES, MAX_LEVELS, Tag } from './format.js';
import { byteClassOf, bytesOf, errorClassOf, hiddenKeysOf, isDense, type Kind, kindOf } from './kinds.js';
import { PACKED_LENGTH, pack, packedWidth } from './packed.js';
import { Shapes } from './shapes.js';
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
  readonly writer: Writer;
  /** How many containers are open. */
  protected depth = 0;
  private readonly seen = new Set<object>();
  /** The numbers of the objects seen, worked out only once one is repeated. */
  private numbering: { readonly numbers: Map<object, number>; readonly rest: Iterator<object> } | undefined;
  private shapes: Shapes | undefined;

  constructor(
    private readonly maxLevels = MAX_LEVELS,
    compact = false,
  ) {
    this.writer = new Writer(compact);
  }

  encode(value: unknown): Buffer {
    this.value(value);
    return this.writer.finish();
  }

  protected value(value: unknown): void {
    const { writer } = this;
    if (typeof value === 'string') writer.string(value);
    else if (typeof value === 'number') this.number(value);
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

  /** Apart from `read`, so that V8 sees only indexes here and only names there. */
  protected element(array: unknown[], index: number): unknown {
    return array[index];
  }

  protected kindOf(object: object): ReturnType<typeof kindOf> {
    return kindOf(object);
  }

  private number(number: number): void {
    if (number >>> 0 === number && (number > 0 || 1 / number > 0)) {
      this.writer.byte(Tag.Natural);
      this.writer.count(number);
    } else {
      this.writer.byte(Tag.Number);
      this.writer.f64(number);
    }
  }

  private object(object: object): void {
    const { seen } = this;
    if (seen.size === seen.add(object).size) return this.repeat(object);
    const kind = this.kindOf(object);
    if (typeof kind === 'string' && (this.depth < this.maxLevels || !NESTING.has(kind))) {
      this.depth++;
      this.contents(object, kind);
      this.depth--;
      return;
    }
    seen.delete(object);
    this.refuse(typeof kind === 'string' ? 'nested more than 1,000 levels deep' : kind.what);
  }

  private repeat(object: object): void {
    this.numbering ??= { numbers: new Map(), rest: this.seen.values() };
    const { numbers, rest } = this.numbering;
    while (!numbers.has(object)) numbers.set(rest.next().value, numbers.size);
    this.writer.byte(Tag.Repeat);
    this.writer.count(numbers.get(object) as number);
  }

  private contents(object: object, kind: Kind): void {
    const { writer } = this;
    switch (kind) {
      case 'object':
        return this.record(object);
      case 'bare':
        writer.byte(Tag.BareObject);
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

  private record(object: object): void {
    const { writer } = this;
    const keys = Object.keys(object);
    const shape = (this.shapes ??= new Shapes()).numberOf(keys);
    if (typeof shape === 'number') {
      writer.byte(Tag.Shaped);
      writer.count(shape);
    } else {
      writer.byte(shape === 'new' ? Tag.Shape : Tag.Object);
      if (shape === 'none') return this.fields(object, keys);
      writer.count(keys.length);
      for (const key of keys) writer.text(key);
    }
    let index = 0;
    try {
      for (; index < keys.length; index++) this.value(this.read(object, keys[index] as string));
    } catch (thrown) {
      throw this.passing(keys[index] as string, thrown);
    }
  }

  private fields(object: object, keys: string[]): void {
    this.writer.count(keys.length);
    for (const key of keys) {
      this.writer.text(key);
      try {
        this.value(this.read(object, key));
      } catch (thrown) {
        throw this.passing(key, thrown);
      }
    }
  }

  /** The path is put together as a throw unwinds, so a walk that succeeds pays nothing for it. */
  private passing(step: Step, thrown: unknown): unknown {
    this.path.unshift(step);
    return thrown;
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
    let index = 0;
    try {
      for (; index < length; index++) this.value(this.element(array, index));
    } catch (thrown) {
      throw this.passing(index, thrown);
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
    try {
      this.value(value);
    } catch (thrown) {
      throw this.passing(step, thrown);
    }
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

/** An error's name or message. One that is not a string travels as a field, and this is its stand-in. */
export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : '';
}
