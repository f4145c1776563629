import { type Address, formatAddress } from '../../shared/address.js';
import type { PoolView } from '../monitor/observer.js';
import { getOverrides } from '../pool/options/overrides.js';
import { chosenSecret } from './access.js';
import { type DashboardServer, serveDashboard } from './server.js';

export interface Dashboard {
  /** With the secret, where one is needed. */
  readonly url: string;
  /** Call it once. */
  close(): Promise<void>;
}

const servers = new Set<DashboardServer>();
/** That of `--dashboard`. It serves every pool, even on port 0, and stays between one pool and the next. */
let ofCommand: DashboardServer | undefined;
/** Pools join one at a time, or two would try to open the same port. */
let turn: Promise<unknown> = Promise.resolve();

/**
 * Shows a pool on the dashboard at this address, which lasts until the last of its pools has closed.
 * `token` is the cluster's, and serves only to refuse it as the dashboard's secret.
 */
export function openDashboard(
  address: Address,
  view: PoolView,
  token: string | undefined,
): Promise<Dashboard> {
  const joined = turn.then(() => join(address, view, chosenSecret(token)));
  turn = joined.catch(() => {});
  return joined;
}

async function join(address: Address, view: PoolView, secret: string | undefined): Promise<Dashboard> {
  const server =
    ofCommand ??
    [...servers].find(({ addresses }) => addresses.includes(formatAddress(address))) ??
    (await serveDashboard(address, secret));
  servers.add(server);
  if (getOverrides()?.options.dashboard !== undefined) ofCommand = server;
  const endPool = server.board.add(view);
  return {
    url: server.url,
    async close() {
      endPool();
      if (server.board.open.length > 0 || server === ofCommand) return;
      servers.delete(server);
      server.end();
    },
  };
}
