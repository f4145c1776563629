import { expect, test } from 'vitest';
import { SharingSimulation } from './simulation.js';

const SEEDS = 400;

test(`pools share agents fairly for ${SEEDS} seeds`, () => {
  for (let seed = 1; seed <= SEEDS; seed++)
    expect(
      () => new SharingSimulation(seed).run(),
      `npm run simulate -- --only sharing --seed ${seed}`,
    ).not.toThrow();
});
