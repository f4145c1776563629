// Each end makes these itself, to have something to compare with that has not been through the codec.
export function values() {
  const cycle = { name: 'loop', list: [] };
  cycle.list.push(cycle, new Map([['self', cycle]]));
  const bytes = Uint8Array.from({ length: 32 }, (_, index) => index);
  const views = [
    Int8Array,
    Uint8Array,
    Uint8ClampedArray,
    Int16Array,
    Uint16Array,
    Int32Array,
    Uint32Array,
    Float32Array,
    Float64Array,
    BigInt64Array,
    BigUint64Array,
    DataView,
  ];
  return {
    nothing: undefined,
    primitives: [undefined, null, true, 0, -0, 0.1, Number.NaN, -Infinity, 2 ** 53, -(2n ** 70n)],
    texts: ['', 'é', '😀', '\ud800', '\0'],
    json: { list: [1, 'two', { three: null }] },
    bare: Object.assign(Object.create(null), { key: 1 }),
    sparse: Object.assign([], { 1: 'one', length: 3 }),
    map: new Map([[{ key: 1 }, new Set([1n, 'two'])]]),
    date: new Date(1e12),
    pattern: /\p{L}+/giu,
    buffer: Buffer.from('bytes'),
    arrayBuffer: bytes.buffer,
    views: views.map((View) => new View(bytes.buffer, 8)),
    large: Buffer.alloc(5 * 2 ** 20, 'large'),
    cycle,
    errors: { nested: [error(), new AggregateError([new SyntaxError('one')], 'many')] },
  };
}

export function error() {
  const cause = new RangeError('too far', { cause: { limit: 3n } });
  return Object.assign(new TypeError('no good', { cause }), { code: 'E_BAD', seen: new Set([1]) });
}

/** `deepStrictEqual` leaves out an error's `cause` and `errors` on some versions. */
export function hiddenParts({ nested: [{ cause }, { errors }] }) {
  return [cause, cause.cause, errors];
}
