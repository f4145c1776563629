import { once } from 'node:events';
import type { Server } from 'node:net';
import { type Address, formatAddress } from '../../shared/address.js';
import { codeOf, messageOf, UsageError } from '../../shared/usage-error.js';

const ADVICE: Record<string, string> = {
  EADDRINUSE: 'the port is in use. Stop what holds it, or choose another; port 0 picks a free one',
  EACCES: 'this user may not open that port. Choose one above 1023',
  EADDRNOTAVAIL: "that is not one of this machine's addresses. 0.0.0.0 stands for all of them",
  ENOTFOUND: 'that host name is unknown. 0.0.0.0 stands for all addresses of this machine',
};

/** Opens the port, or says why not. `option` is the one that gave the address. */
export async function bind(server: Server, address: Address, option: string): Promise<void> {
  try {
    await once(server.listen({ ...address, backlog: 4096 }), 'listening');
  } catch (cause) {
    const reason = ADVICE[codeOf(cause) ?? ''] ?? messageOf(cause);
    throw new UsageError(`Cannot open ${formatAddress(address)} for ${option}: ${reason}.`, { cause });
  }
  // Failing to accept one connection, as when descriptors run out, is no reason to end the run.
  server.on('error', () => {});
}
