import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonical, encode } from '../../../shared/codec/index.js';
import { anyValue, nest, roundTrip, sparse, specimen } from './values.js';

/** An equal value with every key, entry and member in the opposite order. */
function reordered(value) {
  if (value instanceof Map) return new Map([...value].reverse().map((entry) => entry.map(reordered)));
  if (value instanceof Set) return new Set([...value].reverse().map(reordered));
  if (Array.isArray(value)) return value.map(reordered);
  if (!value || Object.getPrototypeOf(value) !== Object.prototype) return value;
  return Object.fromEntries(
    Object.entries(value)
      .reverse()
      .map(([key, field]) => [key, reordered(field)]),
  );
}

function ring(...names) {
  const nodes = names.map((name) => ({ name, next: {} }));
  for (const [index, node] of nodes.entries()) node.next = nodes[(index + 1) % nodes.length];
  return nodes[0];
}

test('generated values give the same text exactly when they are equal', () => {
  fc.assert(
    fc.property(anyValue, anyValue, (a, b) => {
      expect(canonical(reordered(roundTrip(a)))).toBe(canonical(a));
      expect(canonical(a) === canonical(b)).toBe(isDeepStrictEqual(a, b));
    }),
    { seed: 2, numRuns: 700 },
  );
});

test('values that are nearly equal differ', () => {
  const long = 'x'.repeat(2000);
  const values = [
    [
      undefined,
      null,
      0,
      -0,
      0n,
      '0',
      Number.NaN,
      Infinity,
      -Infinity,
      'undefined',
      ['undefined'],
      new Date(0),
    ],
    [[], {}, Object.create(null), new Map(), new Set(), [undefined], sparse(1, {}), sparse(0, { a: 1 })],
    [{ a: undefined }, { a: 1 }, ['a', 1], [1, 'a'], [['a', 1]], new Map([['a', 1]]), new Map([[1, 'a']])],
    [Buffer.from([1]), Buffer.from([2]), new Uint8Array([1]), new Int8Array([1]), new Uint8Array([1]).buffer],
    [/a/, /a/g, new Error('a'), new Error('b'), new TypeError('a'), new Error('a', { cause: 1 })],
    ['\ud800', '\ud801', `${long}\ud800`, `${long}\ud801`, `${long}\ufffd`],
    [ring('a'), ring('b'), ring('a', 'b'), ring('b', 'a')],
    [{ 0: 1 }, { 49999: 1 }, {}].map((change) => Object.assign(Array(50_000).fill(0), change)),
  ].flat();
  expect(new Set(values.map(canonical)).size).toBe(values.length);
});

test.each([3, 300])('%i references to one object are like as many copies', (length) => {
  const make = () => ({ list: [1, 2] });
  expect(canonical(Array(length).fill(make()))).toBe(canonical(Array.from({ length }, make)));
});

test("an error's stack does not count", () => {
  expect(canonical(Object.assign(new Error('a'), { stack: 'elsewhere' }))).toBe(canonical(new Error('a')));
});

test('heavy sharing and dense cycles end', () => {
  const doubling = (levels) => nest(levels, (inner) => [inner, inner]);
  expect(canonical(doubling(1000))).not.toBe(canonical(doubling(999)));

  const clique = (reverse) => {
    const nodes = Array.from({ length: 50 }, (_, id) => ({ id, peers: new Set() }));
    for (const node of nodes) node.peers = new Set(reverse ? nodes.toReversed() : nodes);
    return nodes;
  };
  expect(canonical(clique(true))).toBe(canonical(clique(false)));
});

test('a value that is shallow only in the order of its keys', () => {
  const links = [{}];
  for (let index = 0; index < 20_000; index++) links.push({ next: links[index] });
  const value = { z: links, a: links.at(-1) };
  expect(encode(value, 'value').length).toBeGreaterThan(0);
  expect(canonical(value)).toBe(canonical({ a: value.a, z: links }));
});

test('the text is pinned, since journal keys are made from it', () => {
  expect(canonical([1, { b: 'x', a: null }])).toBe('["array",1,["object","a",null,"b","x"]]');
  expect(specimen().map(canonical)).toMatchInlineSnapshot(`
    [
      "["array",["undefined"],null,false,true,300,-0,["number","NaN"],["bigint","-ff"],"é","\\ud800"]",
      "["object","a",1]",
      "["object","a",1]",
      "["bare","b",2]",
      "["keyed",3,"1","x"]",
      "["map","k",["set",1,2]]",
      "["date",1]",
      "["regexp","a","gi",0]",
      "["error","RangeError","RangeError","far","cause","why","code",7]",
      "["bytes","Buffer","S/USLzRFVMU73i67jNK349FgCtYxw4Wl18ziPHeFRZo="]",
      "["bytes","Uint16Array","Jd/SnAlhfcyYUigcAw5bMDejOKRxKkKiHJB/JZxkEqA="]",
      "["ref","lock","l",1]",
    ]
  `);
  expect(
    ['x'.repeat(1025), '\ud800'.repeat(1025), Array(50_000).fill(1), ring('a', 'b')].map(canonical),
  ).toMatchInlineSnapshot(`
    [
      "["utf8","xtjpkFMAh2BGcplJzJXCOFIhJw04kXb3I0/nrADE5DA="]",
      "["utf16le","kbONDXFP5p2uwrGaef4h8pkU0F8aRrG7r5lS+uEKKbk="]",
      "["digest","g24EjWQGa/lD04qyq5vfYBTdAOScxo/oq/0ZTrrTEq4="]",
      "["cyclic","ZFjRZYN/AocnVZ3swd/Zj5Z0eRw45Ji2pjGQe9mTDxI="]",
    ]
  `);
  expect([1024, 1025].map((length) => canonical('x'.repeat(length)).length)).toEqual([1026, 55]);
  expect([1012, 1013].map((length) => canonical(['x'.repeat(length)]).length)).toEqual([1024, 57]);
});
