// What each object travels as, and which of its parts go with it.
import { fileEntryOf } from './file-table.js';
import { BYTE_CLASSES, type ByteClass, ERROR_CLASSES, type ErrorClass } from './format.js';
import { sharedRefOf } from './shared-ref.js';

// Importing `node:util` as a module would load all its lazy parts into every worker.
const { types } = process.getBuiltinModule('node:util');

export type Kind =
  'object' | 'bare' | 'array' | 'map' | 'set' | 'date' | 'regexp' | 'error' | 'bytes' | 'ref' | 'file';

export interface Unsendable {
  /** Such as "a Promise". */
  readonly what: string;
}

export function kindOf(object: object): Kind | Unsendable {
  if (sharedRefOf(object)) return 'ref';
  if (Array.isArray(object)) return 'array';
  const prototype: object | null = Object.getPrototypeOf(object);
  if (prototype === Object.prototype) return 'object';
  if (prototype === null) return 'bare';
  if (prototype === Date.prototype && types.isDate(object)) return 'date';
  if (ArrayBuffer.isView(object)) {
    if (types.isSharedArrayBuffer(object.buffer)) return { what: 'a view on a SharedArrayBuffer' };
    return BYTE_CLASSES.includes(byteClassOf(object)) ? 'bytes' : instanceOf(prototype);
  }
  if (object instanceof Error || types.isNativeError(object)) return 'error';
  if (fileEntryOf(object)) return 'file';
  if (!hidesState(prototype)) return 'object';
  if (types.isMap(object)) return 'map';
  if (types.isSet(object)) return 'set';
  if (types.isDate(object)) return 'date';
  if (types.isRegExp(object)) return 'regexp';
  if (types.isArrayBuffer(object)) return 'bytes';
  return types.isProxy(object) ? { what: `a proxy of ${instanceOf(prototype).what}` } : instanceOf(prototype);
}

/** Names the class that a prototype belongs to. */
export function instanceOf(prototype: object): Unsendable {
  const named = Object.hasOwn(prototype, 'constructor') && prototype.constructor?.name;
  const name = String(named || Reflect.get(prototype, Symbol.toStringTag) || 'object');
  return { what: `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name}` };
}

const verdicts = new WeakMap<object, boolean>();

/** Whether instances keep their state out of their fields, so that a plain copy would be useless. */
function hidesState(prototype: object): boolean {
  let verdict = verdicts.get(prototype);
  if (verdict === undefined) {
    const parent: object | null = Object.getPrototypeOf(prototype);
    // A chain ends in the Object.prototype of some realm, which is built in but hides nothing.
    verdict = parent !== null && (isBuiltIn(prototype) || hidesState(parent));
    verdicts.set(prototype, verdict);
  }
  return verdict;
}

function isBuiltIn(prototype: object): boolean {
  const own = (key: PropertyKey): PropertyDescriptor | undefined =>
    Object.getOwnPropertyDescriptor(prototype, key);
  // The language and the web's standards tag their classes with a read-only, configurable property.
  const tag = own(Symbol.toStringTag);
  if (tag?.writable === false && tag.configurable) return true;
  const maker: unknown = own('constructor')?.value;
  if (typeof maker !== 'function') return false;
  if (/\{\s*\[native code\]\s*\}$/.test(Function.prototype.toString.call(maker))) return true;
  // Node's own classes are mostly JavaScript, and those of its modules carry no tag.
  const method = NODE_CLASSES.get(maker.name);
  return method !== undefined && own(method) !== undefined;
}

/** By name, with a method that tells each from a user's class of that name. */
const NODE_CLASSES = new Map([
  ['Stream', 'pipe'],
  ['ChildProcess', 'spawn'],
  ['FileHandle', 'getAsyncId'],
  ['Server', 'getConnections'],
  ['Worker', 'getHeapSnapshot'],
  ['KeyObject', 'equals'],
  ['X509Certificate', 'checkIssued'],
  ['BlockList', 'addSubnet'],
  ['MIMEType', 'essence'],
  ['StringDecoder', 'lastChar'],
]);

const typedArrayPrototype: object = Object.getPrototypeOf(Uint8Array.prototype);

export function byteClassOf(object: object): ByteClass {
  if (Buffer.isBuffer(object)) return 'Buffer';
  if (!ArrayBuffer.isView(object)) return 'ArrayBuffer';
  return Reflect.get(typedArrayPrototype, Symbol.toStringTag, object) ?? 'DataView';
}

/** The bytes of an ArrayBuffer, or those that a view covers. They are not copied. */
export function bytesOf(object: object): Uint8Array {
  if (object instanceof Uint8Array) return object;
  if (ArrayBuffer.isView(object)) return new Uint8Array(object.buffer, object.byteOffset, object.byteLength);
  return new Uint8Array(object as ArrayBuffer);
}

/** Whether an array has every index and no other property. */
export function isDense(array: unknown[]): boolean {
  try {
    // Far cheaper than Object.keys, which makes a string of each index.
    if (Object.values(array).length !== array.length) return false;
    // The count also matches when there are as many named properties as holes.
    return !array.includes(undefined) || array.findIndex((_, index) => !(index in array)) < 0;
  } catch {
    return false;
  }
}

/** The nearest built-in class. It goes by name, so that errors of other realms keep theirs. */
export function errorClassOf(error: object): ErrorClass {
  for (let link = Object.getPrototypeOf(error); link !== null; link = Object.getPrototypeOf(link)) {
    const name = Object.getOwnPropertyDescriptor(link, 'constructor')?.value?.name;
    if (ERROR_CLASSES.includes(name) && Object.hasOwn(link, 'name')) return name;
  }
  return 'Error';
}

/** The standard parts of an error that `Object.keys` leaves out, and a message that is not a text. */
export function hiddenKeysOf(error: object): string[] {
  const keys = ['stack', 'cause', 'errors'].filter((key) => key in error);
  const message = Object.getOwnPropertyDescriptor(error, 'message');
  if (message && 'value' in message && typeof message.value !== 'string') keys.push('message');
  return keys.filter((key) => !Object.prototype.propertyIsEnumerable.call(error, key));
}
