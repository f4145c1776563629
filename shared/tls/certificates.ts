import { createECDH, createPrivateKey, createPublicKey, hkdfSync } from 'node:crypto';

/** The name in every server's certificate, whatever its address. Clients verify this one. */
export const SERVER_NAME = 'coordinator.warmpool.invalid';

/** In PEM. */
export interface Certificates {
  readonly ca: Buffer;
  readonly cert: Buffer;
  readonly key: Buffer;
}

/** The number of points on P-256. A private key lies between 1 and one less than this. */
const CURVE_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

const COMMON = {
  keyType: 'ec',
  curve: 'P-256',
  algorithm: 'sha256',
  // Whoever holds the token can issue more, so an expiry would protect nothing, and would trip on a wrong clock.
  notBeforeDate: new Date('1960-01-01T00:00:00Z'),
  notAfterDate: new Date('9999-12-31T23:59:59Z'),
} as const;

/** Issues a certificate with a fresh key, from the authority that every holder of the token derives. */
export async function issue(token: string, role: 'server' | 'client'): Promise<Certificates> {
  const { generate } = await import('selfsigned');
  const keyPair = authorityKeys(token);
  const authority = await generate([{ name: 'commonName', value: 'warmpool authority' }], {
    ...COMMON,
    keyPair,
    extensions: [
      { name: 'basicConstraints', cA: true, pathLenConstraint: 0, critical: true },
      { name: 'keyUsage', keyCertSign: true, critical: true },
    ],
  });
  const name = role === 'server' ? SERVER_NAME : 'agent.warmpool.invalid';
  const leaf = await generate([{ name: 'commonName', value: name }], {
    ...COMMON,
    ca: { cert: authority.cert, key: keyPair.privateKey },
    extensions: [
      { name: 'basicConstraints', cA: false, critical: true },
      { name: 'keyUsage', digitalSignature: true, critical: true },
      { name: 'extKeyUsage', serverAuth: role === 'server', clientAuth: role === 'client' },
      { name: 'subjectAltName', altNames: [{ type: 2, value: name }] },
    ],
  });
  return { ca: Buffer.from(authority.cert), cert: Buffer.from(leaf.cert), key: Buffer.from(leaf.private) };
}

/** Every release must derive the same keys, or its agents could not even be told that their version differs. */
function authorityKeys(token: string): { privateKey: string; publicKey: string } {
  // Sixteen spare bytes make the bias of the remainder negligible.
  const seed = Buffer.from(hkdfSync('sha256', token, 'warmpool', 'certificate authority P-256', 48));
  const scalar = (BigInt(`0x${seed.toString('hex')}`) % (CURVE_ORDER - 1n)) + 1n;
  const secret = Buffer.from(scalar.toString(16).padStart(64, '0'), 'hex');
  const curve = createECDH('prime256v1');
  curve.setPrivateKey(secret);
  const point = curve.getPublicKey();
  const key = createPrivateKey({
    format: 'jwk',
    key: {
      kty: 'EC',
      crv: 'P-256',
      d: secret.toString('base64url'),
      x: point.toString('base64url', 1, 33),
      y: point.toString('base64url', 33),
    },
  });
  return {
    privateKey: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
    publicKey: createPublicKey(key).export({ type: 'spki', format: 'pem' }).toString(),
  };
}
