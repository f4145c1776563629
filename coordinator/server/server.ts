import { type AddressInfo, createServer, type Socket } from 'node:net';
import { Server, type ServerDuplexStream, type sendUnaryData } from '@grpc/grpc-js';
import type { Address } from '../../shared/address.js';
import { within } from '../../shared/clock.js';
import type { Frame } from '../../shared/wire/frames.js';
import { CHANNEL_OPTIONS, serverCredentials, service } from '../../shared/wire/service.js';
import type { PoolView } from '../monitor/observer.js';
import type { Engine } from '../pool/engine.js';
import { bind } from './bind.js';
import { JoinStream } from './join.js';
import { widenWindow } from './window.js';

/** How long agents get to hang up after their goodbye. */
const FAREWELL_MS = 500;

export interface Listener {
  readonly address: Address;
  close(): Promise<void>;
}

/** Serves gRPC to whoever proves the token. It holds the process open. */
export async function listen(
  address: Address,
  token: string,
  engine: Engine,
  view: PoolView,
): Promise<Listener> {
  // Keepalive only clears away half-open connections. Liveness is judged by heartbeats.
  const server = new Server({
    ...CHANNEL_OPTIONS,
    'grpc.keepalive_time_ms': 120_000,
    'grpc.keepalive_timeout_ms': 120_000,
  });
  server.addService(service, {
    Join: (call: ServerDuplexStream<Frame, Frame>) =>
      new JoinStream(call, engine.scheduler, () => engine.delivery.objects.resume()),
    Status: (_call: unknown, reply: sendUnaryData<{ json: string }>) =>
      reply(null, { json: JSON.stringify(view.status()) }),
  });

  // The port is our own, so that a failure to bind has its cause, and no connection can keep it from closing.
  const injector = server.createConnectionInjector(await serverCredentials(token));
  widenWindow(server);
  const sockets = new Set<Socket>();
  const port = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket)).on('error', () => {});
    injector.injectConnection(socket);
  });
  await bind(port, address, 'listen');

  return {
    address: { host: address.host, port: (port.address() as AddressInfo).port },
    close: async () => {
      await within(FAREWELL_MS, new Promise((resolve) => port.close(resolve)));
      server.forceShutdown();
      for (const socket of sockets) socket.destroy();
    },
  };
}
