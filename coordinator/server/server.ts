import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { type ConnectionInjector, Server, type sendUnaryData } from '@grpc/grpc-js';
import { within } from '../../shared/clock.js';
import { contentService } from '../../shared/content/service.js';
import { CHANNEL_OPTIONS, serverCredentials, service } from '../../shared/wire/service.js';
import { contentHandlers } from '../content/service.js';
import { linkHandlers } from './join.js';
import { Pools } from './pools.js';
import { widenWindow } from './window.js';

/** How long agents get to hang up after their goodbye. */
const FAREWELL_MS = 500;
/** A process's first TLS context is slow to make. That can be done while the first agent starts, not before. */
const WARM_UP_MS = 100;

/** Serves its pools by gRPC, on the connections that it is given. */
export class PoolServer {
  readonly pools = new Pools();
  private readonly server: Server;
  private readonly token: string | undefined;
  private readonly warmUp: NodeJS.Timeout;
  private readonly sockets = new Set<Duplex>();
  private injector: ConnectionInjector | undefined;

  /** Only who proves the token is served. Without one anybody is, in plain text: that is for private tunnels. */
  constructor(token: string | undefined) {
    const { pools } = this;
    // Keepalive only clears away half-open connections. Liveness is judged by heartbeats.
    const server = new Server({
      ...CHANNEL_OPTIONS,
      'grpc.keepalive_time_ms': 120_000,
      'grpc.keepalive_timeout_ms': 120_000,
    });
    server.addService(service, {
      ...linkHandlers(pools),
      Status: (_call: unknown, reply: sendUnaryData<{ json: string }>) =>
        reply(null, { json: JSON.stringify(pools.status()) }),
    });
    server.addService(
      contentService,
      contentHandlers((run) => pools.depotOf(run)),
    );
    this.server = server;
    this.token = token;
    this.warmUp = setTimeout(() => this.open(), WARM_UP_MS).unref();
  }

  accept(socket: Duplex): void {
    this.sockets.add(socket);
    socket.on('close', () => this.sockets.delete(socket)).on('error', () => {});
    this.open().injectConnection(socket);
  }

  async close(): Promise<void> {
    clearTimeout(this.warmUp);
    await within(FAREWELL_MS, Promise.allSettled([...this.sockets].map((socket) => once(socket, 'close'))));
    this.server.forceShutdown();
    for (const socket of this.sockets) socket.destroy();
  }

  private open(): ConnectionInjector {
    if (this.injector) return this.injector;
    this.injector = this.server.createConnectionInjector(serverCredentials(this.token));
    widenWindow(this.server);
    return this.injector;
  }
}
