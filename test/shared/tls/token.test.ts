import { expect, test } from 'vitest';
import { checkToken, newToken } from '../../../shared/tls/token.js';
import { UsageError } from '../../../shared/usage-error.js';

test('new tokens differ, need no quoting, and pass the check', () => {
  const tokens = Array.from({ length: 200 }, newToken);
  expect(new Set(tokens).size).toBe(200);
  for (const token of tokens) {
    expect(token).toMatch(/^[0-9a-f]{48}$/);
    checkToken(token);
  }
});

test.each(['k3Jx9QmZ7pLw2VbN', 'seven blue kettles on a train'])('%s is accepted', (token) => {
  expect(() => checkToken(token)).not.toThrow();
});

test.each([
  ['k3Jx9QmZ7pLw2Vb', 'too short'],
  ['k3Jx9Q            ', 'too short'],
  ['z'.repeat(64), 'too repetitive'],
  ['aaaabbbbccccdddd', 'too repetitive'],
  ['passwordpassword', 'too repetitive'],
  ['12345678901234567890123', 'too repetitive'],
])('%s is refused without being quoted', (token, why) => {
  const check = () => checkToken(token);
  expect(check).toThrow(UsageError);
  expect(check).toThrow(new RegExp(`${why}.*warmpool token`));
  expect(check).not.toThrow(token.trim());
});
