import { type AddressInfo, createServer } from 'node:net';
import { type Address, formatAddress } from '../../shared/address.js';
import { UsageError } from '../../shared/usage-error.js';
import { bind } from './bind.js';
import type { ServedPool } from './pools.js';
import { PoolServer } from './server.js';
import { rememberToken } from './tokens.js';

export interface Listener {
  readonly address: Address;
  /** Whether no other pool was there. */
  readonly first: boolean;
  close(): Promise<void>;
}

interface Port {
  readonly token: string;
  readonly server: PoolServer;
  /** Gives the address, with the port that was picked for 0. */
  readonly opened: Promise<Address>;
  close(): Promise<unknown>;
}

/** The ports of this program, by address. A promise stands for one that is closing. */
const ports = new Map<string, Port | Promise<void>>();

/** Opens a pool to agents. Pools that name one address share its port, which holds the process open until the last closes. */
export async function listen(given: Address, token: string, pool: ServedPool): Promise<Listener> {
  let where = formatAddress(given);
  while (ports.get(where) instanceof Promise) await ports.get(where);
  const shared = ports.get(where) as Port | undefined;
  if (shared && shared.token.trim() !== token.trim())
    throw new UsageError(
      `Another pool listens on ${where} with a different token. Give both the same, or another port.`,
    );
  const port = shared ?? openPort(given, token);
  const { pools } = port.server;
  if (given.port !== 0) ports.set(where, port);
  pools.add(pool);

  const close = async (): Promise<void> => {
    pools.delete(pool);
    if (pools.size > 0) return;
    const closing = port.close().then(() => void ports.delete(where));
    ports.set(where, closing);
    await closing;
  };
  try {
    const address = await port.opened;
    where = formatAddress(address);
    ports.set(where, port);
    rememberToken(address, token);
    return { address, first: !shared, close };
  } catch (error) {
    await close();
    throw error;
  }
}

/** The port is our own, so that a failure to bind has its cause, and no connection can keep it from closing. */
function openPort(address: Address, token: string): Port {
  const server = new PoolServer(token);
  const port = createServer({ noDelay: true }, (socket) => server.accept(socket));
  return {
    token,
    server,
    opened: bind(port, address, 'listen').then(() => ({
      ...address,
      port: (port.address() as AddressInfo).port,
    })),
    close: () => Promise.all([new Promise((resolve) => port.close(resolve)), server.close()]),
  };
}
