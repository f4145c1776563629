import fc from 'fast-check';
import { decode, encode, SHARED_REF } from '../../../shared/codec/index.js';

/** A payload as it comes out of a batch: bytes, at an odd offset. */
export function shipped(payload) {
  return Buffer.concat([Buffer.alloc(1), Buffer.from(payload)]).subarray(1);
}

export function roundTrip<T>(value: T) {
  return decode(shipped(encode(value, 'value'))) as T;
}

export function nest(levels, wrap: (inner: unknown) => unknown = (inner) => [inner]) {
  let value: unknown = 1;
  for (let level = 0; level < levels; level++) value = wrap(value);
  return value;
}

export function sparse(length, entries) {
  return Object.assign([], entries, { length });
}

const anyText = fc.string({
  unit: fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code)),
});

export const anyValue = fc.oneof(
  fc.jsonValue(),
  fc.array(fc.oneof(fc.integer(), fc.constant(-0)), { minLength: 30, maxLength: 40 }),
  fc.array(fc.double(), { minLength: 30, maxLength: 40 }),
  fc.anything({
    key: fc.oneof(fc.string(), anyText, fc.constantFrom('__proto__', 'toJSON', '0')),
    values: [fc.boolean(), fc.integer(), fc.double(), fc.string(), anyText, fc.constantFrom(null, undefined)],
    maxDepth: 4,
    withBigInt: true,
    withMap: true,
    withSet: true,
    withNullPrototype: true,
    withSparseArray: true,
    withTypedArray: true,
  }),
  fc.array(fc.date({ noInvalidDate: true })),
);

/** One of everything that the formats have a rule for. */
export function specimen() {
  const error = new RangeError('far', { cause: 'why' });
  error.stack = 'trace';
  const shared = { a: 1 };
  return [
    [undefined, null, false, true, 300, -0, Number.NaN, -255n, 'é', '\ud800'],
    shared,
    shared,
    Object.assign(Object.create(null), { b: 2 }),
    sparse(3, { 1: 'x' }),
    new Map([['k', new Set([2, 1])]]),
    new Date(1),
    /a/gi,
    Object.assign(error, { code: 7 }),
    Buffer.from([1]),
    new Uint16Array([258]),
    { [SHARED_REF]: { kind: 'lock', name: 'l', size: 1 } },
  ];
}
