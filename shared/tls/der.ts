// As much of ASN.1's distinguished encoding as our two certificates need. Node.js can sign, but not issue, and
// the libraries that can take longer to load than a whole agent.

export function tagged(tag: number, ...parts: (Uint8Array | string)[]): Buffer {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size =
    length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Uint8Array.of(tag, ...size), body]);
}

export const TRUE = tagged(0x01, Uint8Array.of(0xff));

/** Of big-endian bytes, the first of them below 0x80. */
export const integer = (...bytes: number[]): Buffer => tagged(0x02, Uint8Array.from(bytes));
export const bits = (bytes: Uint8Array, unused = 0): Buffer => tagged(0x03, Uint8Array.of(unused), bytes);
export const octets = (bytes: Uint8Array): Buffer => tagged(0x04, bytes);
export const printable = (text: string): Buffer => tagged(0x13, text);
export const utcTime = (text: string): Buffer => tagged(0x17, text);
export const generalizedTime = (text: string): Buffer => tagged(0x18, text);
export const sequence = (...parts: Buffer[]): Buffer => tagged(0x30, ...parts);
export const set = (...parts: Buffer[]): Buffer => tagged(0x31, ...parts);
export const explicit = (index: number, part: Buffer): Buffer => tagged(0xa0 + index, part);

/** From its dotted form, with no number above 16,383. */
export function objectId(dotted: string): Buffer {
  const [first = 0, second = 0, ...rest] = dotted.split('.').map(Number);
  const digits = rest.flatMap((arc) => (arc < 0x80 ? [arc] : [0x80 | (arc >> 7), arc & 0x7f]));
  return tagged(0x06, Uint8Array.of(first * 40 + second, ...digits));
}
