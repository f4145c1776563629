/*
 * A payload that holds files lists them in front, so that they can be moved without decoding the value: the byte 1,
 * a little-endian u32, that many bytes of JSON (a list of `FileEntry`), then a binary payload whose `FileRef` tags
 * are indexes into the list. Journals store it.
 */
import { FILES_MARK } from './format.js';

/** An object with this property travels as the `FileEntry` that the property holds. */
export const FILE_REF: unique symbol = Symbol.for('warmpool.fileRef');

/** A file or folder in a payload. */
export interface FileEntry {
  readonly name: string;
  /** Where it is for whoever wrote the list. */
  readonly path: string;
  /** Its content, where that is known already. */
  readonly hash?: string;
  readonly size?: number;
}

const HEAD_BYTES = 5;

export function fileEntryOf(object: object): FileEntry | undefined {
  const entry = (object as { [FILE_REF]?: FileEntry })[FILE_REF];
  // A proxy may answer for every key.
  return typeof entry?.path === 'string' ? entry : undefined;
}

export function hasFiles(payload: string | Buffer): boolean {
  return typeof payload !== 'string' && payload[0] === FILES_MARK;
}

export function filesIn(payload: string | Buffer): FileEntry[] {
  if (!hasFiles(payload)) return [];
  return JSON.parse(payload.toString('utf8', HEAD_BYTES, tableEnd(payload as Buffer))) as FileEntry[];
}

/** The binary payload behind the list, if there is one. */
export function bodyOf(payload: Buffer): Buffer {
  return hasFiles(payload) ? payload.subarray(tableEnd(payload)) : payload;
}

/** The same value, with these entries in place of its own. */
export function withFiles(payload: string | Buffer, entries: readonly FileEntry[]): Buffer {
  const table = Buffer.from(JSON.stringify(entries));
  const head = Buffer.alloc(HEAD_BYTES, FILES_MARK);
  head.writeUInt32LE(table.length, 1);
  return Buffer.concat([head, table, bodyOf(payload as Buffer)]);
}

function tableEnd(payload: Buffer): number {
  return HEAD_BYTES + payload.readUInt32LE(1);
}
