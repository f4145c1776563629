/*
 * The binary format. Journals store it, so a tag's number and layout never change.
 *
 * A payload is the byte 0, which no JSON text starts with, then one value. A value is a tag byte and
 * the layout given in `Tag`, where:
 *
 *   count   is an unsigned LEB128
 *   f64     is a little-endian double
 *   bytes   is a count, then that many bytes
 *   text    is a count of twice its length in bytes, then UTF-8. An odd count marks UTF-16LE
 *   fields  is a count, then that many pairs of a text and a value
 *
 * Objects (tags from 16) are numbered from 0 in the order of their tags, for `Repeat` to refer to. Shapes are
 * numbered in the same way, for `Shaped`.
 */
export const BINARY_MARK = 0;
/** Starts a payload that lists files in front of the value, as file-table.ts describes. */
export const FILES_MARK = 1;

export const Tag = {
  Undefined: 0,
  Null: 1,
  False: 2,
  True: 3,
  /** count */
  Natural: 4,
  /** f64 */
  Number: 5,
  /** text, in hexadecimal, after a minus sign if negative */
  BigInt: 6,
  /** text */
  String: 7,
  /** count: the number of an earlier object */
  Repeat: 8,
  /** bytes, one for each character */
  Latin1: 9,

  /** fields */
  Object: 16,
  /** fields, of an object with no prototype */
  BareObject: 17,
  /** count, values */
  Array: 18,
  /** count (the length), fields: an array with holes or named properties */
  KeyedArray: 19,
  /** count, little-endian signed 32-bit integers */
  IntegerArray: 20,
  /** count, f64s */
  NumberArray: 21,
  /** count, pairs of values */
  Map: 22,
  /** count, values */
  Set: 23,
  /** f64 */
  Date: 24,
  /** text (source), text (flags), f64 (lastIndex) */
  RegExp: 25,
  /** text (built-in class), text (name), text (message), fields (not enumerable), fields (enumerable) */
  Error: 26,
  /** count (an index into `BYTE_CLASSES`), bytes */
  Bytes: 27,
  /** text (kind), text (name), f64 (size) */
  SharedRef: 28,
  /** count (an index into the payload's list of files) */
  FileRef: 29,
  /** count, texts (the keys), values: an object, and a shape for later ones */
  Shape: 30,
  /** count (the number of an earlier shape), values */
  Shaped: 31,
} as const;

export const BYTE_CLASSES = [
  'Buffer',
  'ArrayBuffer',
  'DataView',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int8Array',
  'Uint16Array',
  'Int16Array',
  'Uint32Array',
  'Int32Array',
  'Float32Array',
  'Float64Array',
  'BigUint64Array',
  'BigInt64Array',
  'Float16Array',
] as const;

export const ERROR_CLASSES = [
  'Error',
  'TypeError',
  'RangeError',
  'SyntaxError',
  'ReferenceError',
  'EvalError',
  'URIError',
  'AggregateError',
  'DOMException',
] as const;

export type ByteClass = (typeof BYTE_CLASSES)[number];
export type ErrorClass = (typeof ERROR_CLASSES)[number];

/** No payload is longer. */
export const MAX_PAYLOAD_BYTES = 256 * 1024 * 1024;
export const MAX_LEVELS = 1000;
