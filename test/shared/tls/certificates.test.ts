import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import { afterEach, expect, test, vi } from 'vitest';
import { issue, SERVER_NAME } from '../../../shared/tls/certificates.js';

const TOKEN = 'k3Jx9QmZ7pLw2VbN';
const OTHER = 'k3Jx9QmZ7pLw2VbM';

afterEach(() => vi.useRealTimers());

/** Whether the server accepted the client, and what the client read or why it failed. */
async function handshake(serverCertificates, clientCertificates) {
  const server = createServer({ ...serverCertificates, requestCert: true, rejectUnauthorized: true });
  const accepted = new Promise((resolve) => {
    server.on('secureConnection', (socket) => {
      socket.end('hello');
      resolve(true);
    });
    server.on('tlsClientError', () => resolve(false));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const client = connect({ ...clientCertificates, host: '127.0.0.1', port, servername: SERVER_NAME });
  try {
    const read = await client.toArray().then(String, (error) => error);
    return { accepted: await accepted, read };
  } finally {
    client.destroy();
    server.close();
  }
}

test('holders of the same token accept each other', async () => {
  const outcome = await handshake(issue(TOKEN, 'server'), issue(TOKEN, 'client'));
  expect(outcome).toEqual({ accepted: true, read: 'hello' });
});

test('a client refuses a server with another token', async () => {
  const { accepted, read } = await handshake(issue(OTHER, 'server'), issue(TOKEN, 'client'));
  expect(accepted).toBe(false);
  expect(read.code).toBe('CERT_SIGNATURE_FAILURE');
});

test('a server refuses a client with another token, even one that trusts it', async () => {
  const server = issue(TOKEN, 'server');
  const { accepted, read } = await handshake(server, { ...issue(OTHER, 'client'), ca: server.ca });
  expect(accepted).toBe(false);
  expect(read).not.toBe('hello');
});

test('the clocks at issue do not matter', async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: new Date('1971-01-01') });
  const server = issue(TOKEN, 'server');
  vi.setSystemTime(new Date('2200-01-01'));
  const client = issue(TOKEN, 'client');
  vi.useRealTimers();
  expect(await handshake(server, client)).toEqual({ accepted: true, read: 'hello' });
  expect(new X509Certificate(client.cert).validTo).toContain('9999');
});

test("keys are fresh, and the authority's is the same in every release", () => {
  const [first, second] = [issue(TOKEN, 'client'), issue(TOKEN, 'client')];
  expect(first.key).not.toEqual(second.key);
  expect(new X509Certificate(first.ca).publicKey.export({ format: 'jwk' }).x).toMatchInlineSnapshot(
    `"7x8Y31yf7zoxYlU_92C9X8An14XPNeLYVRpwU0S4eXU"`,
  );
});
