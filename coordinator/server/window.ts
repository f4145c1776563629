import type { Http2Server } from 'node:http2';
import type { Server } from '@grpc/grpc-js';
import { WINDOW_BYTES } from '../../shared/wire/service.js';

/**
 * Lets agents have `WINDOW_BYTES` on their way. At HTTP/2's default of 64 KiB, results would crawl over a long
 * link. grpc-js has this option only for clients, so it is set on the Node.js servers underneath, through a
 * private field. A release without that field would leave the default, which is slower but correct.
 */
export function widenWindow(server: Server): void {
  const { http2Servers } = server as unknown as { http2Servers?: Map<Http2Server, unknown> };
  for (const http2 of http2Servers?.keys() ?? []) {
    // The first is each stream's window, the second the connection's.
    http2.updateSettings({ initialWindowSize: WINDOW_BYTES });
    http2.on('session', (session) => session.setLocalWindowSize(WINDOW_BYTES));
  }
}
