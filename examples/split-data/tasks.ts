import type { Context } from 'warmpool/worker';

export type Reading = { sensor: number; celsius: number };

// The backend is this worker's share of the data set.
export const setup = (): Reading[] => [];

export function store(this: Context<Reading[]>, readings: Reading[]): void {
  for (const reading of readings) this.backend.push(reading);
}

export function hotterThan(this: Context<Reading[]>, celsius: number) {
  return { searched: this.backend.length, found: this.backend.filter((each) => each.celsius > celsius) };
}
