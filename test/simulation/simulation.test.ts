import { expect, test } from 'vitest';
import { Simulation } from './simulation.js';

const SEEDS = 400;

function transcript(seed) {
  const sim = new Simulation(seed);
  const lines: string[] = [];
  sim.trace = (who, what) => lines.push(`${sim.timeline.now} ${who} ${what}`);
  sim.run();
  return lines;
}

test(`every invariant holds for ${SEEDS} seeds`, () => {
  for (let seed = 1; seed <= SEEDS; seed++)
    expect(() => new Simulation(seed).run(), `npm run simulate -- --seed ${seed}`).not.toThrow();
});

test('a seed replays exactly', () => {
  expect(transcript(7)).toEqual(transcript(7));
  expect(transcript(7)).not.toEqual(transcript(8));
});
