// TLS options for peers, with a shared key in place of certificates. That changes only the handshake.
const psk = Buffer.from(process.env.WARMPOOL_TOKEN.slice(0, 32));
const ciphers = 'TLS_AES_128_GCM_SHA256';

export const SHARED_KEY = {
  client: { ciphers, checkServerIdentity: () => undefined, pskCallback: () => ({ psk, identity: 'bench' }) },
  server: { ciphers, pskCallback: () => psk },
};
