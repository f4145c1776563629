import { ServerCredentials } from '@grpc/grpc-js';
import { issue } from '../../shared/tls/certificates.js';

/** For a bare gRPC server that agents with this token trust. */
export function serverCredentials(token) {
  const { ca, cert, key } = issue(token, 'server');
  return ServerCredentials.createSsl(ca, [{ cert_chain: cert, private_key: key }], true);
}
