// An archive is a 4-byte big-endian length, that many bytes of JSON index, then each member's bytes in order.
import { createHash } from 'node:crypto';

/** The member that workers import. Its source map lies beside it. */
export const BUNDLE = 'bundle.mjs';
export const MAX_ARCHIVE_BYTES = 256 * 2 ** 20;

export interface Member {
  /** Relative, with `/` between its steps. */
  readonly path: string;
  readonly kind: 'file' | 'executable' | 'folder';
  readonly bytes: Uint8Array;
}

type IndexRow = [path: string, kind: Member['kind'], length: number];

export function hashOf(content: Uint8Array | string): string {
  return createHash('sha256').update(content).digest('hex');
}

export function packArchive(members: readonly Member[]): Buffer {
  const index = Buffer.from(
    JSON.stringify(members.map(({ path, kind, bytes }): IndexRow => [path, kind, bytes.length])),
  );
  const length = Buffer.alloc(4);
  length.writeUInt32BE(index.length);
  return Buffer.concat([length, index, ...members.map((member) => member.bytes)]);
}

/** Every path that comes out stays inside the folder it is joined to. An archive cannot hold links. */
export function unpackArchive(archive: Buffer): Member[] {
  const rows = readIndex(archive);
  let offset = 4 + archive.readUInt32BE();
  const members = rows.map(([path, kind, length]): Member => {
    if (!path.split('/').every(isPlainStep))
      throw damaged(`the path ${JSON.stringify(path)} leaves its folder`);
    return { path, kind, bytes: archive.subarray(offset, (offset += length)) };
  });
  if (offset !== archive.length) throw damaged('its length does not match its index');
  if (!members.some(({ path, kind }) => path === BUNDLE && kind === 'file'))
    throw damaged('it holds no bundle');
  return members;
}

function readIndex(archive: Buffer): IndexRow[] {
  let rows: unknown;
  try {
    rows = JSON.parse(archive.toString('utf8', 4, 4 + archive.readUInt32BE()));
  } catch {
    throw damaged('it has no index');
  }
  if (!Array.isArray(rows) || !rows.every(isIndexRow)) throw damaged('its index is malformed');
  return rows;
}

function isIndexRow(row: unknown): row is IndexRow {
  if (!Array.isArray(row)) return false;
  const [path, kind, length] = row;
  return (
    typeof path === 'string' &&
    ['file', 'executable', 'folder'].includes(kind) &&
    Number.isSafeInteger(length) &&
    length >= 0
  );
}

function isPlainStep(step: string): boolean {
  if (process.platform === 'win32' && /[\\:]/.test(step)) return false;
  return step !== '' && step !== '.' && step !== '..' && !step.includes('\0');
}

function damaged(reason: string): Error {
  return new Error(`The shipped code is not a valid archive: ${reason}.`);
}
