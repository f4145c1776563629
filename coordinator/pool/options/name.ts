import { rule } from './validate.js';

const MAX_LENGTH = 100;

export const NAME = rule(
  `a line of 1 to ${MAX_LENGTH} characters`,
  (value) => typeof value === 'string' && value.length <= MAX_LENGTH && /^[^\p{Cc}\p{Cs}]+$/u.test(value),
);

/** What tells a pool from the others of its program. */
export interface PoolName {
  /** As given, or else `pool-1`, `pool-2`… by the order of the calls of `createPool`. */
  readonly name: string;
  /** Whether the program gave the name. */
  readonly named: boolean;
}

let created = 0;

/** Call it once a pool, before anything is awaited, so that the order is the program's own. */
export function nameNextPool(given: string | undefined): PoolName {
  created++;
  return { name: given ?? `pool-${created}`, named: given !== undefined };
}
