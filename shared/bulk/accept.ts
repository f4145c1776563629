import type { Socket } from 'node:net';
import { type Opening, openings } from './opening.js';
import { BulkStream } from './stream.js';

/** Keepalive only clears away half-open connections. Liveness is judged by heartbeats. */
export const KEEPALIVE_MS = 120_000;

/** Reads the opening of a bulk connection. `opened` must give the stream another listener, or close it. */
export function acceptBulk(socket: Socket, opened: (stream: BulkStream, opening: Opening) => void): void {
  const stream = new BulkStream(socket.setKeepAlive(true, KEEPALIVE_MS));
  stream.listen({
    heads: openings,
    room: () => undefined,
    received: (opening) => opened(stream, opening),
    closed: () => {},
  });
  stream.start();
}
