import { inspect } from 'node:util';
import { UsageError } from '../../../shared/usage-error.js';
import { nearest } from './nearest.js';

export interface Rule {
  /** Completes "must be …". */
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
  /** What was given is not to be shown. */
  readonly secret?: boolean;
}

export type Rules = Readonly<Record<string, Rule>>;

export function rule(expected: string, accepts: Rule['accepts']): Rule {
  return { expected, accepts };
}

export function whole(least: number, orInfinity = false): Rule {
  return rule(
    `a whole number, ${least} or more`,
    (value) =>
      (Number.isSafeInteger(value) && (value as number) >= least) || (orInfinity && value === Infinity),
  );
}

export function atLeast(least: number): Rule {
  return rule(`a number, ${least} or more`, (value) => typeof value === 'number' && value >= least);
}

export const positive = rule('a number above 0', (value) => typeof value === 'number' && value > 0);
export const flag = rule('true or false', (value) => typeof value === 'boolean');
export const text = rule('a string that is not empty', (value) => typeof value === 'string' && value !== '');
export const callback = rule('a function', (value) => typeof value === 'function');

export function check(what: string, { expected, accepts, secret }: Rule, value: unknown): void {
  if (accepts(value)) return;
  const given = secret ? '' : `, not ${inspect(value, { depth: 1, maxStringLength: 80, maxArrayLength: 5 })}`;
  throw new UsageError(`${what} must be ${expected}${given}`);
}

/** An option that is `undefined` counts as left out. `where` names the function that was called. */
export function checkOptions(where: string, rules: Rules, options: unknown): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new UsageError(`The options of ${where} must be an object`);
  }
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    const known = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (known) {
      if (value !== undefined) check(name, known, value);
      continue;
    }
    const names = Object.keys(rules);
    const guess = nearest(name, names);
    const advice = guess ? `Did you mean ${guess}?` : `It takes: ${names.join(', ')}`;
    throw new UsageError(`${where} has no option ${name}. ${advice}`);
  }
}
