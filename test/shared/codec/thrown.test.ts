import { readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { describe, expect, test } from 'vitest';
import { decode, encodeThrown } from '../../../shared/codec/index.js';
import { nest, roundTrip, shipped } from './values.js';

const rethrown = <T>(thrown: T) => decode(shipped(encodeThrown(thrown))) as T;

function caught(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
}

describe.each([
  ['as a value', roundTrip],
  ['when thrown', rethrown],
])('an error %s', (_, send) => {
  test.each([
    ...[Error, TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError].map(
      (Class) => new Class('m'),
    ),
    new AggregateError([new TypeError('inner')], 'm'),
    new DOMException('m', 'AbortError'),
    caught(() => readFileSync('')),
    Object.assign(new Error('m'), { message: { detail: 1 } }),
  ])('keeps its class and parts: $name', (error) => {
    const copy = send(error);
    expect(Object.getPrototypeOf(copy)).toBe(Object.getPrototypeOf(error));
    expect(Object.keys(copy)).toEqual(Object.keys(error));
    for (const key of ['name', 'message', 'stack', 'code', 'errors']) expect(copy[key]).toEqual(error[key]);
  });

  test("of a user's class keeps its name, fields and causes", () => {
    class HttpError extends TypeError {
      status = 503;
      get name() {
        return 'HttpError';
      }
    }
    const error = new HttpError('down', { cause: new Error('reset', { cause: 5n }) });
    const copy = send(error);
    expect(copy).toBeInstanceOf(TypeError);
    expect([copy.name, copy.message, copy.stack]).toEqual(['HttpError', 'down', error.stack]);
    expect(Object.entries(copy)).toEqual([['status', 503]]);
    expect(copy.cause).toMatchObject({ message: 'reset', cause: 5n });
  });
});

test('what is not an error is thrown as it is', () => {
  for (const thrown of [undefined, null, 'text', 0, { code: 1 }]) expect(rethrown(thrown)).toEqual(thrown);
  expect(rethrown(Symbol('s'))).toBe('[a symbol]');
});

test('parts that cannot be sent are described', () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const request = {
    url: '/a',
    retry() {},
    socket: new Socket(),
    proxy,
    get body() {
      throw new Error('used');
    },
  };
  expect(rethrown(Object.assign(new Error('m'), { request })).request).toEqual({
    url: '/a',
    retry: '[a function]',
    socket: '[a Socket]',
    proxy: '[an unreadable object]',
    body: '[a getter that threw: used]',
  });
});

const endless = () => ({
  get left() {
    return endless();
  },
  get right() {
    return endless();
  },
});

test.each([
  ['too large', () => new ArrayBuffer(300 * 1024 * 1024)],
  ['too deep', () => nest(5000)],
  ['endless', endless],
  ['unlistable', () => new Proxy({}, { ownKeys: () => JSON.parse('') })],
])('an error survives a field that is %s', (_, make) => {
  const error = Object.assign(new RangeError('m', { cause: new Error('why') }), { field: make(), code: 'E' });
  const copy = rethrown(error);
  expect(copy).toBeInstanceOf(RangeError);
  expect([copy.message, copy.stack, copy.code, copy.cause.message]).toEqual(['m', error.stack, 'E', 'why']);
});

test('a thrown string over the limit keeps its start', () => {
  expect(rethrown('x'.repeat(257 * 1024 * 1024))).toMatch(/^\[too large or unreadable: x{200}\]$/);
});
