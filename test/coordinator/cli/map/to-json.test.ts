import { expect, test } from 'vitest';
import { toJson } from '../../../../coordinator/cli/map/to-json.js';

test('results keep what JSON.stringify would drop', () => {
  const value = [
    2n ** 64n,
    new Map([['a', new Set([1])]]),
    new Map([[1, 2]]),
    new RangeError('x'),
    undefined,
  ];
  expect(toJson(value)).toBe(
    '[18446744073709551616,{"a":[1]},[[1,2]],{"name":"RangeError","message":"x"},null]',
  );
});

test('typed arrays are arrays', () => {
  const value = [
    new Float32Array([0.5, 2]),
    new BigInt64Array([2n ** 60n]),
    { a: Buffer.from([1]) },
    new Date(0),
  ];
  expect(toJson(value)).toBe('[[0.5,2],[1152921504606846976],{"a":[1]},"1970-01-01T00:00:00.000Z"]');
});

test.each([
  ['ArrayBuffer', new ArrayBuffer(1)],
  ['DataView', new DataView(new ArrayBuffer(1))],
  ['RegExp', /a/],
])('%s is refused, not emptied', (name, value) => {
  expect(() => toJson({ value })).toThrow(name);
});
