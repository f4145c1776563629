import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { socketFolder } from '../../shared/ssh/sockets.js';
import type { Pools } from '../server/pools.js';
import type { PoolServer } from '../server/server.js';

/**
 * Where one host's tunnel meets the pools that name the host: a gRPC server on a private Unix socket. ssh has done the
 * work of the token and of TLS. It does not hold the process open.
 */
export class HostServer {
  private readonly path = join(socketFolder(), `${randomBytes(8).toString('hex')}.sock`);
  private readonly port = createServer();
  private server: Promise<PoolServer> | undefined;

  async pools(): Promise<Pools> {
    this.server ??= this.open();
    return (await this.server).pools;
  }

  /** It fails until a pool has come, and the agent dials again. */
  connect(): Socket {
    return connect(this.path).unref();
  }

  async close(): Promise<void> {
    this.port.close();
    await (await this.server)?.close();
  }

  /** For a process that is exiting. */
  unlink(): void {
    rmSync(this.path, { force: true });
  }

  private async open(): Promise<PoolServer> {
    const { PoolServer } = await import('../server/server.js');
    const server = new PoolServer(undefined);
    const port = this.port.on('connection', (socket) => server.accept(socket.unref())).unref();
    await once(port.listen({ path: this.path, backlog: 4096 }), 'listening');
    port.on('error', () => {});
    return server;
  }
}
