// LevelDB writes checksums, but classic-level never has it check them: it returns a damaged table as data, and
// drops a damaged stretch of a log in silence. These functions check its files as its doc/ folder lays them out.

const LOG_BLOCK_BYTES = 32 * 1024;
const LOG_HEADER_BYTES = 7;
const FOOTER_BYTES = 48;
const TABLE_MAGIC = 0xdb4775248b80fb57n;
/** A block of a table is followed by a byte for its compression, and a checksum. */
const TRAILER_BYTES = 5;

const CRC32C = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  return crc;
});

const extend = (state: number, byte: number): number =>
  (CRC32C[(state ^ byte) & 0xff] as number) ^ (state >>> 8);

/** The checksum as it is stored. A state starts at -1. */
function masked(state: number): number {
  const crc = ~state;
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

/** The end of the sound record that starts there, if one does. */
function endOfRecord(log: Buffer, at: number): number | undefined {
  const end = at + LOG_HEADER_BYTES + log.readUInt16LE(at + 4);
  const type = log[at + 6] as number;
  if (type < 1 || type > 4 || end > log.length) return undefined;
  return masked(log.subarray(at + 6, end).reduce(extend, -1)) === log.readUInt32LE(at) ? end : undefined;
}

/** A torn last record is no damage. */
export function isSoundLog(log: Buffer): boolean {
  for (let at = 0; at + LOG_HEADER_BYTES <= log.length; ) {
    const room = LOG_BLOCK_BYTES - (at % LOG_BLOCK_BYTES);
    const end = room < LOG_HEADER_BYTES ? at + room : endOfRecord(log, at);
    if (end === undefined) return isTorn(log.subarray(at), room);
    at = end;
  }
  return true;
}

function isTorn(rest: Buffer, room: number): boolean {
  if (rest.every((byte) => byte === 0)) return true;
  const length = LOG_HEADER_BYTES + rest.readUInt16LE(4);
  if (length <= rest.length || length > room) return false;
  // It may be the length that is wrong, in a record that is whole, or that others follow.
  if (masked(rest.subarray(6).reduce(extend, -1)) === rest.readUInt32LE(0)) return false;
  for (let at = 1; at + LOG_HEADER_BYTES <= rest.length; at++) if (endOfRecord(rest, at)) return false;
  return true;
}

/** A table without its footer passes: either a killed program left it unused, or LevelDB refuses it. */
export function isSoundTable(table: Buffer): boolean {
  const footer = table.length - FOOTER_BYTES;
  if (footer < 0 || table.readBigUInt64LE(table.length - 8) !== TABLE_MAGIC) return true;
  // Blocks lie end to end, so each ends where the checksum of its bytes is found. That spares unpacking the index.
  let [lastStart, start, state] = [0, 0, -1];
  for (let at = 0; at + TRAILER_BYTES <= footer; at++) {
    const byte = table[at] as number;
    state = extend(state, byte);
    if (byte > 1 || masked(state) !== table.readUInt32LE(at + 1)) continue;
    [lastStart, start, state] = [start, at + TRAILER_BYTES, -1];
    at = start - 1;
  }
  const [, , indexAt, indexBytes] = varints(table.subarray(footer));
  return start === footer && indexAt === lastStart && indexBytes === footer - TRAILER_BYTES - lastStart;
}

function* varints(bytes: Buffer): Generator<number> {
  let [value, scale] = [0, 1];
  for (const byte of bytes) {
    value += (byte & 0x7f) * scale;
    scale *= 0x80;
    if (byte >= 0x80) continue;
    yield value;
    [value, scale] = [0, 1];
  }
}
