import { connect, isIP, type NetConnectOpts } from 'node:net';
import { connect as connectSecurely, createSecureContext, type SecureContext } from 'node:tls';
import type { Address, Endpoint } from '../address.js';
import { type Certificates, SERVER_NAME } from '../tls/certificates.js';
import { BULK_PROTOCOL, type Opening, openings } from './opening.js';
import { BulkStream } from './stream.js';

/** How long each of a host's addresses is tried, but the last. Node.js's own 250 ms would fail on a long link. */
const ADDRESS_MS = 2000;

/** `targets` is one socket, or the addresses of one host. Without certificates it speaks plain text. */
export function bulkDialler(
  own: Certificates | undefined,
): (targets: readonly Endpoint[], opening: Opening) => BulkStream {
  let secureContext: SecureContext | undefined;
  // An address may take connections and serve none, so each failure puts the next one first.
  let failures = 0;
  return (targets, opening) => {
    const first = failures % targets.length;
    const way = wayTo([...targets.slice(first), ...targets.slice(0, first)]);
    const socket = own
      ? connectSecurely({
          ...way,
          secureContext: (secureContext ??= createSecureContext(own)),
          servername: SERVER_NAME,
          ALPNProtocols: [BULK_PROTOCOL],
          rejectUnauthorized: true,
        })
      : connect(way);
    const stream = new BulkStream(socket.setNoDelay());
    const failed = (): void => {
      failures = first + 1;
    };
    socket.once('close', failed).once(own ? 'secureConnect' : 'connect', () => {
      socket.off('close', failed);
      stream.start();
    });
    stream.send(openings.encode(opening));
    return stream;
  };
}

function wayTo(targets: readonly Endpoint[]): NetConnectOpts {
  const first = targets[0] as Endpoint;
  if ('path' in first || targets.length === 1) return first;
  const addresses = (targets as Address[]).map(({ host }) => ({ address: host, family: isIP(host) }));
  return {
    host: SERVER_NAME,
    port: first.port,
    autoSelectFamily: true,
    autoSelectFamilyAttemptTimeout: ADDRESS_MS,
    lookup: (_host, _options, answer) => process.nextTick(answer, null, addresses),
  };
}
