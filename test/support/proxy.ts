import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

/** `up` is towards the target. */
type Direction = 'up' | 'down';

/** A TCP proxy on loopback that can cut, black-hole, hold and delay. It closes when the test finishes. */
export async function proxyTo(target: string) {
  const sockets = new Set<Socket>();
  /** Those that have lost bytes, and so pass nothing more, not even their end. */
  const swallowed = new WeakSet<Socket>();
  const directions = new WeakMap<Socket, Direction>();
  const gates: Partial<Record<Direction, Promise<void>>> = {};
  const releases: (() => void)[] = [];
  let latest: Socket[] = [];
  let swallowing = false;
  let closed = false;

  async function forward(from: Socket, to: Socket, direction: Direction) {
    sockets.add(from);
    directions.set(from, direction);
    if (swallowing) swallowed.add(from);
    from.on('error', () => {}).on('close', () => sockets.delete(from));
    let passed = 0;
    try {
      for await (const chunk of from) {
        if (proxy.delayMs > 0) await sleep(proxy.delayMs);
        await gates[direction];
        passed += chunk.length;
        if (passed > proxy.mostBytes) break;
        if (swallowed.has(from)) continue;
        await new Promise((resolve) => to.write(chunk, resolve));
        proxy.bytes[direction] += chunk.length;
      }
    } catch {
      // It was cut.
    }
    if (!swallowed.has(from)) to.destroy();
  }

  const server = createServer({ noDelay: true }, (near) => {
    if (closed || proxy.connections >= proxy.mostConnections) return void near.destroy();
    const far = connect({ host: '127.0.0.1', port: Number(target.split(':')[1]), noDelay: true });
    proxy.connections++;
    latest = [near, far];
    void forward(near, far, 'up');
    void forward(far, near, 'down');
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));

  const proxy = {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** What it has passed on. */
    bytes: { up: 0, down: 0 },
    connections: 0,
    /** The wait before each chunk of at most 64 KiB, which makes the link both long and narrow. */
    delayMs: 0,
    /** A connection is cut when more than this has gone one way. */
    mostBytes: Infinity,
    /** Later ones are turned away. */
    mostConnections: Infinity,
    /** Breaks the connection that was made last, or has it drop everything in silence. */
    spoilLatest(how: 'cut' | 'silence') {
      for (const socket of latest) {
        if (how === 'cut') socket.destroy();
        else swallowed.add(socket);
      }
    },
    /** Breaks the present connections. New ones work. */
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    /** Drops everything in silence. Only connections made after `heal` work. */
    blackHole() {
      swallowing = true;
      for (const socket of sockets) swallowed.add(socket);
    },
    /** Drops in silence what the present connections carry in one direction. */
    deafen(direction: Direction) {
      for (const socket of sockets) if (directions.get(socket) === direction) swallowed.add(socket);
    },
    /** Keeps one direction's bytes back until `heal`. */
    hold(direction: Direction) {
      gates[direction] = new Promise((resolve) => releases.push(resolve));
    },
    heal() {
      swallowing = false;
      proxy.delayMs = 0;
      for (const release of releases.splice(0)) release();
    },
  };
  onTestFinished(() => {
    closed = true;
    server.close();
    proxy.cut();
    proxy.heal();
  });
  return proxy;
}
