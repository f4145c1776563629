import { UsageError } from '../usage-error.js';

const TOKEN_BYTES = 24;
export const MIN_TOKEN_LENGTH = 16;
const MIN_DISTINCT_CHARACTERS = 5;

/** Hexadecimal, so that it needs no quoting and cannot be taken for a flag. */
export function newToken(): string {
  return Buffer.from(crypto.getRandomValues(new Uint8Array(TOKEN_BYTES))).toString('hex');
}

/** Refuses a token that is plainly easy to guess. The message never quotes it. */
export function checkToken(token: string): void {
  const advice = 'Make one with `warmpool token`, and use it on every machine.';
  if (token.trim().length < MIN_TOKEN_LENGTH) {
    throw new UsageError(
      `The token is too short to be safe: it needs at least ${MIN_TOKEN_LENGTH} characters. ${advice}`,
    );
  }
  if (new Set(token).size < MIN_DISTINCT_CHARACTERS || repeatsShortPattern(token)) {
    throw new UsageError(`The token is too repetitive to be safe. ${advice}`);
  }
}

function repeatsShortPattern(token: string): boolean {
  for (let period = 1; period < MIN_TOKEN_LENGTH && period <= token.length - MIN_TOKEN_LENGTH / 2; period++) {
    if (token.startsWith(token.slice(period))) return true;
  }
  return false;
}
