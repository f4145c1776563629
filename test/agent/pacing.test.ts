import { expect, test } from 'vitest';
import { Pacing } from '../../agent/core/pacing.js';

function pacingAt(roundTripMs) {
  return Object.assign(new Pacing(), { roundTripMs });
}

test('before any task has been timed, only a long link gets tasks early, and not for long', () => {
  expect([0, 9, 50, 150, 500].map((ms) => pacingAt(ms).earlyTasks(2))).toEqual([0, 0, 10, 30, 32]);
  expect(pacingAt(150).stallMs).toBeLessThan(400);
});

test('the first measurement replaces the guess', () => {
  const pacing = pacingAt(150);
  pacing.measure(60_000);
  pacing.update(0, true);
  expect(pacing.earlyTasks(2)).toBe(0);
});
