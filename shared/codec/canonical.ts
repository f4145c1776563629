/*
 * One JSON text for each value. Journal keys are hashes of it, so it never changes.
 *
 * What JSON can hold of the primitives stands for itself. Everything else is a list of a label and parts,
 * with unordered parts sorted. A list or string that is long is replaced by its digest, so an object that is
 * referred to many times is rendered once, and gives the same text as its copies would.
 *
 * Objects from which a cycle can be reached have no such text. They are numbered breadth first and listed in
 * that order, so among them alone sharing does show, as does the order of members that look alike.
 */
import type { Hash } from 'node:crypto';
import { textOf } from './encoder.js';
import { type FileEntry, fileEntryOf } from './file-table.js';
import { byteClassOf, bytesOf, errorClassOf, hiddenKeysOf, isDense, kindOf } from './kinds.js';
import { type SharedRef, sharedRefOf } from './shared-ref.js';
import { isWellFormed } from './writer.js';

const LONG_TEXT = 1024;
const HASHED_AT_ONCE = 64 * 1024;
/** Up to this many objects, plain recursion is safe and needs no bookkeeping. */
const FEW_OBJECTS = 64;

interface Shape {
  readonly label: string;
  readonly parts: readonly unknown[];
}

/** Gives the text of an object that is a part of another. */
type Resolve = (object: object) => string;

/** Equal values give equal text, and unequal ones do not. Takes only what `encode` accepts. */
export function canonical(value: unknown): string {
  if (!isObject(value)) return primitiveText(value);
  let left = FEW_OBJECTS;
  const recurse: Resolve = (object) => (--left < 0 ? '' : render(shapeOf(object), recurse));
  const text = recurse(value);
  return left >= 0 ? text : graphText(value);
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

function primitiveText(value: unknown): string {
  if (typeof value === 'number') {
    if (Object.is(value, -0)) return '-0';
    return Number.isFinite(value) ? `${value}` : `["number","${value}"]`;
  }
  if (typeof value === 'string') {
    if (value.length <= LONG_TEXT) return JSON.stringify(value);
    const encoding = isWellFormed(value) ? 'utf8' : 'utf16le';
    return `["${encoding}","${sha256().update(value, encoding).digest('base64')}"]`;
  }
  if (typeof value === 'bigint') return `["bigint","${value.toString(16)}"]`;
  return value === undefined ? '["undefined"]' : `${value as boolean | null}`;
}

function shapeOf(object: object): Shape {
  const kind = kindOf(object);
  switch (kind) {
    case 'object':
    case 'bare':
      return { label: kind, parts: withFields([], object, Object.keys(object)) };
    case 'array': {
      const array = object as unknown[];
      if (isDense(array)) return { label: kind, parts: array };
      return { label: 'keyed', parts: withFields([array.length], array, Object.keys(array)) };
    }
    case 'map':
      return { label: kind, parts: [...Map.prototype.entries.call(object)].flat() };
    case 'set':
      return { label: kind, parts: [...Set.prototype.values.call(object)] };
    case 'date':
      return { label: kind, parts: [Date.prototype.getTime.call(object)] };
    case 'regexp': {
      const { source, flags, lastIndex } = object as RegExp;
      return { label: kind, parts: [source, flags, lastIndex] };
    }
    case 'error': {
      // A stack changes with the place of the program and the version of Node.js.
      const keys = [...hiddenKeysOf(object), ...Object.keys(object)].filter((key) => key !== 'stack');
      const { name, message } = object as Error;
      return {
        label: kind,
        parts: withFields([errorClassOf(object), textOf(name), textOf(message)], object, keys),
      };
    }
    case 'bytes':
      return { label: kind, parts: [byteClassOf(object), sha256().update(bytesOf(object)).digest('base64')] };
    case 'ref': {
      const ref = sharedRefOf(object) as SharedRef;
      return { label: kind, parts: [ref.kind, ref.name, ref.size] };
    }
    case 'file': {
      const { name, hash, path } = fileEntryOf(object) as FileEntry;
      return { label: kind, parts: [name, hash ?? path] };
    }
    default:
      throw new TypeError(`There is no canonical form of ${kind.what}`);
  }
}

function withFields(parts: unknown[], object: object, keys: string[]): unknown[] {
  if (keys.some((key, index) => index > 0 && key < (keys[index - 1] as string))) keys.sort();
  for (const key of keys) parts.push(key, (object as Record<string, unknown>)[key]);
  return parts;
}

function partText(part: unknown, resolve: Resolve): string {
  return isObject(part) ? resolve(part) : primitiveText(part);
}

/** The parts, with the entries of a Map or Set sorted by their text. */
function ordered({ label, parts }: Shape, resolve: Resolve): readonly unknown[] {
  if (label !== 'map' && label !== 'set') return parts;
  const width = label === 'map' ? 2 : 1;
  const entries: { text: string; parts: unknown[] }[] = [];
  for (let index = 0; index < parts.length; index += width) {
    const entry = parts.slice(index, index + width);
    entries.push({ text: entry.map((part) => partText(part, resolve)).join(), parts: entry });
  }
  entries.sort((a, b) => (a.text < b.text ? -1 : a.text > b.text ? 1 : 0));
  return entries.flatMap((entry) => entry.parts);
}

function render(shape: Shape, resolve: Resolve, resolveToSort = resolve): string {
  let text = `["${shape.label}"`;
  let hash: Hash | undefined;
  for (const part of ordered(shape, resolveToSort)) {
    text += `,${partText(part, resolve)}`;
    if (text.length > HASHED_AT_ONCE) {
      hash = (hash ?? sha256()).update(text);
      text = '';
    }
  }
  text += ']';
  if (hash === undefined && text.length <= LONG_TEXT) return text;
  return `["digest","${(hash ?? sha256()).update(text).digest('base64')}"]`;
}

interface Vertex {
  readonly shape: Shape;
  readonly parents: Vertex[];
  /** How many of its parts still lack a text. */
  waiting: number;
  text: string | undefined;
}

/** Works from the leaves up, with no recursion: in sorted order, a walk may go far deeper than the encoder's did. */
function graphText(root: object): string {
  const vertices = new Map<object, Vertex>();
  const vertexOf = (object: object): Vertex => {
    let vertex = vertices.get(object);
    if (vertex === undefined) {
      vertex = { shape: shapeOf(object), parents: [], waiting: 0, text: undefined };
      vertices.set(object, vertex);
    }
    return vertex;
  };
  const top = vertexOf(root);
  const ready: Vertex[] = [];
  for (const vertex of vertices.values()) {
    for (const part of vertex.shape.parts) {
      if (!isObject(part)) continue;
      vertexOf(part).parents.push(vertex);
      vertex.waiting++;
    }
    if (vertex.waiting === 0) ready.push(vertex);
  }
  const known: Resolve = (object) => vertexOf(object).text ?? '';
  for (const vertex of ready) {
    vertex.text = render(vertex.shape, known);
    for (const parent of vertex.parents) if (--parent.waiting === 0) ready.push(parent);
  }
  if (top.text !== undefined) return top.text;

  const numbers = new Map([[root, 0]]);
  const numbered: Resolve = (object) => {
    const text = known(object);
    if (text !== '') return text;
    if (!numbers.has(object)) numbers.set(object, numbers.size);
    return `["at",${numbers.get(object)}]`;
  };
  // The members of a Map or Set have no number yet, so they sort by the parts of them that have a text.
  const outlines = new Map<object, string>();
  for (const [object, { shape, text }] of vertices) outlines.set(object, text ?? render(shape, known));
  const outlined: Resolve = (object) => outlines.get(object) as string;
  const hash = sha256();
  for (const object of numbers.keys()) hash.update(render(vertexOf(object).shape, numbered, outlined));
  return `["cyclic","${hash.digest('base64')}"]`;
}

/** Loaded on first use, since workers never need it. */
function sha256(): Hash {
  return process.getBuiltinModule('node:crypto').createHash('sha256');
}
