import { type Address, formatAddress } from '../../shared/address.js';
import { newToken } from '../../shared/tls/token.js';

/** The latest token of each address that this program has named. */
const tokens = new Map<string, string>();

/** A pool that is given no token takes its address's, so that agents of the pools before it can serve it too. */
export function tokenFor(address: Address, given: string | undefined): string {
  const known = tokens.get(formatAddress(address));
  const token = given ?? known ?? newToken();
  if (!known) rememberToken(address, token);
  return token;
}

export function rememberToken(address: Address, token: string): void {
  if (address.port !== 0) tokens.set(formatAddress(address), token);
}
