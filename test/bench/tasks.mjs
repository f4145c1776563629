// The work, which every contender in JavaScript shares.
export const echo = (value) => value;

export const double = (number) => number * 2;

export function burn(rounds) {
  let state = 1;
  for (let i = 0; i < rounds; i++) state = (Math.imul(state, 1103515245) + 12345) | 0;
  return state;
}

/** Blocks its process without using a core, so that four workers fit on a machine with two. */
export function block(ms) {
  if (ms > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  return ms;
}
