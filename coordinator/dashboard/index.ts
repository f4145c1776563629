import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Address, formatAddress } from '../../shared/address.js';
import type { PoolView } from '../monitor/observer.js';
import { bind } from '../server/bind.js';
import { Access, chosenSecret } from './access.js';
import { loadDocument } from './document.js';
import { Feed } from './feed.js';
import { metricsText } from './metrics.js';
import { Recorder } from './recorder.js';
import { respond, type Site } from './routes.js';
import { CELL_MS } from './snapshot.js';

const MAX_CONNECTIONS = 256;
const SAMPLES_PER_SNAPSHOT = 2;

export interface Dashboard {
  /** With the secret, where one is needed. */
  readonly url: string;
  /** Tells the open pages that the run has ended, and waits for none of them. */
  close(): Promise<void>;
}

/**
 * Serves the page, `/metrics` and `/healthz`, without holding the process open.
 * `token` is the cluster's, and serves only to refuse it as the dashboard's secret.
 */
export async function openDashboard(
  address: Address,
  view: PoolView,
  token: string | undefined,
): Promise<Dashboard> {
  const secret = chosenSecret(token);
  const page = await loadDocument();
  const server = createServer().unref();
  server.maxConnections = MAX_CONNECTIONS;
  server.on('connection', (socket) => socket.unref());
  await bind(server, address, 'dashboard');
  const bound = server.address() as AddressInfo;

  const recorder = new Recorder(view);
  view.observe(recorder);
  const access = new Access(address.host, bound.address, secret);
  const feed = new Feed(() => recorder.snapshot());
  const site: Site = { access, page, feed, metrics: () => metricsText(view.status(), recorder) };
  server.on('request', (request, response) => respond(site, request, response));

  let samples = 0;
  const timer = setInterval(() => {
    recorder.sample();
    if (++samples % SAMPLES_PER_SNAPSHOT === 0) feed.publish();
  }, CELL_MS).unref();

  const end = (): void => {
    if (!server.listening) return;
    process.off('exit', end);
    clearInterval(timer);
    recorder.sample();
    feed.end();
    server.close();
    server.closeAllConnections();
  };
  // A program may end without closing its pool.
  process.on('exit', end);

  const everywhere = bound.address === '0.0.0.0' || bound.address === '::';
  const origin = formatAddress({ host: everywhere ? '127.0.0.1' : address.host, port: bound.port });
  const query = access.secret === undefined ? '' : `?secret=${encodeURIComponent(access.secret)}`;
  return { url: `http://${origin}/${query}`, close: async () => end() };
}
