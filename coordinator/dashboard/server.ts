import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Address, formatAddress } from '../../shared/address.js';
import { bind } from '../server/bind.js';
import { Access } from './access.js';
import { Board } from './board.js';
import { loadDocument } from './document.js';
import { Feed } from './feed.js';
import { respond, type Site } from './routes.js';
import { CELL_MS } from './snapshot.js';

const MAX_CONNECTIONS = 256;
const SAMPLES_PER_SNAPSHOT = 2;

export interface DashboardServer {
  /** With the secret, where one is needed. */
  readonly url: string;
  /** The ways to write its address: as it was given, as it was bound, and as in `url`. */
  readonly addresses: readonly string[];
  readonly board: Board;
  /** Tells the open pages that the run has ended, and waits for none of them. */
  end(): void;
}

/** Serves the page, `/metrics` and `/healthz`, without holding the process open. Add a pool to its board at once. */
export async function serveDashboard(address: Address, secret: string | undefined): Promise<DashboardServer> {
  const page = await loadDocument();
  const server = createServer().unref();
  server.maxConnections = MAX_CONNECTIONS;
  server.on('connection', (socket) => socket.unref());
  await bind(server, address, 'dashboard');
  const bound = server.address() as AddressInfo;

  const board = new Board();
  const access = new Access(address.host, bound.address, secret);
  const feed = new Feed(() => board.frame());
  const site: Site = { access, page, feed, metrics: () => board.metrics() };
  server.on('request', (request, response) => respond(site, request, response));

  let samples = 0;
  const timer = setInterval(() => {
    board.sample();
    if (++samples % SAMPLES_PER_SNAPSHOT === 0) feed.publish();
  }, CELL_MS).unref();

  const end = (): void => {
    if (!server.listening) return;
    process.off('exit', end);
    clearInterval(timer);
    board.sample();
    feed.end();
    server.close();
    server.closeAllConnections();
  };
  // A program may end without closing its pools.
  process.on('exit', end);

  const at = (host: string): string => formatAddress({ host, port: bound.port });
  const everywhere = bound.address === '0.0.0.0' || bound.address === '::';
  const origin = at(everywhere ? '127.0.0.1' : address.host);
  const query = access.secret === undefined ? '' : `?secret=${encodeURIComponent(access.secret)}`;
  return {
    url: `http://${origin}/${query}`,
    addresses: [at(address.host), at(bound.address), origin],
    board,
    end,
  };
}
