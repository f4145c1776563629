import { UsageError } from './usage-error.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** What an agent dials: a TCP port, or the Unix socket of a tunnel. */
export type Endpoint = Address | { readonly path: string };

/** Reads `host:port`, with an IPv6 host in brackets. `what` names the option in the error. */
export function parseAddress(text: string, what: string): Address {
  const match = /^(?:\[([\da-f:.]+(?:%\w+)?)\]|([\w.-]+)):(\d{1,5})$/i.exec(text);
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3]);
  if (host === undefined || port > 65535) {
    throw new UsageError(
      `${what} must be host:port, such as 127.0.0.1:7700 or [::1]:7700, not ${JSON.stringify(text)}`,
    );
  }
  return { host, port };
}

/** An address to dial, where port 0 means nothing. */
export function parseDestination(text: string, what: string): Address {
  const address = parseAddress(text, what);
  if (address.port > 0) return address;
  throw new UsageError(`${what} cannot have port 0. Give the port that the coordinator picked.`);
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function formatEndpoint(endpoint: Endpoint): string {
  return 'path' in endpoint ? `unix:${endpoint.path}` : formatAddress(endpoint);
}
