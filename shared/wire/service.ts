import { Client, credentials, type MethodDefinition, ServerCredentials } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { type Address, formatAddress } from '../address.js';
import { packageFile } from '../package-file.js';
import { type Certificates, issue, SERVER_NAME } from '../tls/certificates.js';
import type { Frame } from './frames.js';

export const service = loadSync(packageFile('proto/warmpool.proto'), { defaults: true, oneofs: true })[
  'warmpool.Coordinator'
] as unknown as {
  Join: MethodDefinition<Frame, Frame>;
  Status: MethodDefinition<object, { json: string }>;
};

/** How much may be on its way in each direction of a connection. */
export const WINDOW_BYTES = 8 * 1024 * 1024;

export const CHANNEL_OPTIONS = {
  // Bodies travel in pieces, so only the list of held tasks in `Joined` can be large.
  'grpc.max_receive_message_length': 64 * 1024 * 1024,
  'grpc-node.flow_control_window': WINDOW_BYTES,
  'grpc-node.max_session_memory': 1024,
  'grpc.enable_channelz': 0,
};

/** A token from a file or a secret store often ends in a line break, which must not make it another token. */
function certificatesOf(token: string, role: 'server' | 'client'): Promise<Certificates> {
  return issue(token.trim(), role);
}

export async function serverCredentials(token: string): Promise<ServerCredentials> {
  const { ca, cert, key } = await certificatesOf(token, 'server');
  return ServerCredentials.createSsl(ca, [{ cert_chain: cert, private_key: key }], true);
}

/** Gives a maker of clients. Use one for each attempt: a client's own backoff grows to minutes. */
export async function dialler(address: Address, token: string): Promise<() => Client> {
  const { ca, cert, key } = await certificatesOf(token, 'client');
  const secure = credentials.createSsl(ca, key, cert);
  return () =>
    new Client(`dns:${formatAddress(address)}`, secure, {
      ...CHANNEL_OPTIONS,
      'grpc.ssl_target_name_override': SERVER_NAME,
      'grpc.default_authority': SERVER_NAME,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_retries': 0,
      'grpc.service_config_disable_resolution': 1,
    });
}

export interface DialFailure {
  readonly cause: 'token' | 'closed' | 'unreachable';
  readonly message: string;
}

/** Explains the `details` of a failed call. */
export function explainFailure(address: Address, details: string): DialFailure {
  const where = formatAddress(address);
  if (/certificate|unknown ca/i.test(details)) {
    const message = `The coordinator at ${where} has a different token. Give both the same WARMPOOL_TOKEN.`;
    return { cause: 'token', message };
  }
  if (details.includes('ECONNREFUSED')) {
    return {
      cause: 'closed',
      message: `Nothing listens at ${where}. Is the program running, with --listen?`,
    };
  }
  return { cause: 'unreachable', message: `Cannot reach a coordinator at ${where}: ${details.trim()}` };
}
