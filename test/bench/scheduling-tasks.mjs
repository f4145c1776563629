import { block } from './tasks.mjs';

export function picky(ms) {
  if (ms < 0) throw new Error('a bad input');
  return block(ms);
}

export async function fib(n) {
  if (n < 2) return n;
  const [a, b] = await Promise.all([this.apply('fib', [n - 1]), this.apply('fib', [n - 2])]);
  return a + b;
}

export async function tree(leaves, ms) {
  if (leaves === 1) return block(ms);
  const [a, b] = await Promise.all([0, 1].map(() => this.apply('tree', [leaves / 2, ms])));
  return a + b;
}

/** When it began and ended, on the clock that a machine's processes share. */
export function span(ms) {
  const now = () => Number(process.hrtime.bigint()) / 1e6;
  const start = now();
  block(ms);
  return { start, end: now() };
}
