import {
  createECDH,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  hkdfSync,
  type KeyObject,
  randomBytes,
  sign,
} from 'node:crypto';
import * as der from './der.js';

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

const AUTHORITY = 'warmpool authority';
const ECDSA_WITH_SHA256 = der.sequence(der.objectId('1.2.840.10045.4.3.2'));
// From 1960 to 9999. Whoever holds the token can issue more, so an expiry would protect nothing, and would trip on
// a wrong clock.
const VALIDITY = der.sequence(der.utcTime('600101000000Z'), der.generalizedTime('99991231235959Z'));
const IDS = {
  commonName: '2.5.4.3',
  keyUsage: '2.5.29.15',
  subjectAltName: '2.5.29.17',
  basicConstraints: '2.5.29.19',
  extendedKeyUsage: '2.5.29.37',
  server: '1.3.6.1.5.5.7.3.1',
  client: '1.3.6.1.5.5.7.3.2',
};
const SIGNS_CERTIFICATES = der.bits(Uint8Array.of(0x04), 2);
const SIGNS_DATA = der.bits(Uint8Array.of(0x80), 7);
const DNS_NAME = 0x82;

/** Issues a certificate with a fresh key, from the authority that every holder of the token derives. */
export function issue(token: string, role: 'server' | 'client'): Certificates {
  // A token from a file or a secret store often ends in a line break, which must not make it another token.
  const authority = authorityKey(token.trim());
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'prime256v1' });
  const name = role === 'server' ? SERVER_NAME : 'agent.warmpool.invalid';
  return {
    ca: certify(AUTHORITY, createPublicKey(authority), authority, [
      extension(IDS.basicConstraints, true, der.sequence(der.TRUE, der.integer(0))),
      extension(IDS.keyUsage, true, SIGNS_CERTIFICATES),
    ]),
    cert: certify(name, publicKey, authority, [
      extension(IDS.basicConstraints, true, der.sequence()),
      extension(IDS.keyUsage, true, SIGNS_DATA),
      extension(IDS.extendedKeyUsage, false, der.sequence(der.objectId(IDS[role]))),
      extension(IDS.subjectAltName, false, der.sequence(der.tagged(DNS_NAME, name))),
    ]),
    key: Buffer.from(privateKey.export({ type: 'pkcs8', format: 'pem' })),
  };
}

function extension(id: string, critical: boolean, value: Buffer): Buffer {
  return der.sequence(der.objectId(id), ...(critical ? [der.TRUE] : []), der.octets(value));
}

function nameOf(commonName: string): Buffer {
  return der.sequence(der.set(der.sequence(der.objectId(IDS.commonName), der.printable(commonName))));
}

/** An X.509 certificate of version 3, as RFC 5280 lays it out. */
function certify(subject: string, key: KeyObject, authority: KeyObject, extensions: Buffer[]): Buffer {
  const body = der.sequence(
    der.explicit(0, der.integer(2)),
    der.integer(1, ...randomBytes(8)),
    ECDSA_WITH_SHA256,
    nameOf(AUTHORITY),
    VALIDITY,
    nameOf(subject),
    key.export({ type: 'spki', format: 'der' }),
    der.explicit(3, der.sequence(...extensions)),
  );
  const signed = der.sequence(body, ECDSA_WITH_SHA256, der.bits(sign('sha256', body, authority)));
  const lines = signed.toString('base64').replace(/.{1,64}/g, '$&\n');
  return Buffer.from(`-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`);
}

/** Every release must derive the same key, or its agents could not even be told that their version differs. */
function authorityKey(token: string): KeyObject {
  // Sixteen spare bytes make the bias of the remainder negligible.
  const seed = Buffer.from(hkdfSync('sha256', token, 'warmpool', 'certificate authority P-256', 48));
  const scalar = (BigInt(`0x${seed.toString('hex')}`) % (CURVE_ORDER - 1n)) + 1n;
  const secret = Buffer.from(scalar.toString(16).padStart(64, '0'), 'hex');
  const curve = createECDH('prime256v1');
  curve.setPrivateKey(secret);
  const point = curve.getPublicKey();
  return createPrivateKey({
    format: 'jwk',
    key: {
      kty: 'EC',
      crv: 'P-256',
      d: secret.toString('base64url'),
      x: point.toString('base64url', 1, 33),
      y: point.toString('base64url', 33),
    },
  });
}
