import { deepStrictEqual } from 'node:assert';
import { error, hiddenParts, values } from './values.js';

export const version = () => process.versions.node.split('.')[0];

/** Checks its argument and the pool's data, and sends the same kind of value back as an event and a result. */
export function exchange(kind, value) {
  const own = values()[kind];
  deepStrictEqual([value, this.data[kind]], [own, own]);
  if (kind === 'errors') deepStrictEqual(hiddenParts(value), hiddenParts(own));
  this.emit(own);
  return own;
}

export function fail() {
  throw error();
}

export const unsendable = () => ({ inside: [() => {}] });
