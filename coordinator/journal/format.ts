/*
 * Format 1. Every later release must read it.
 *
 * A journal is a directory with the file `version`, which holds "warmpool journal 1\n", and the LevelDB
 * folder `records`. A record's key is UTF-8 text:
 *
 *   run              the run's id
 *   fingerprint      the hash of the code and data at the latest open
 *   agent:ID         an enrolled agent; the value is empty
 *   worker:ID        a `WorkerInfo`, as JSON
 *   t:KEY            a task. The byte 0 alone means that it has started. A result is the byte 1, the length of
 *                    the worker's id (16 bits), the id, the duration in milliseconds (a double), and then the
 *                    payload. Numbers are little-endian
 *
 * A task's KEY starts with 22 characters of the base64url SHA-256 of: the length of its name in UTF-16 units,
 * a colon, the name, and its identity. If N equal tasks came before it, a dot and N follow.
 */
import { createHash, hash } from 'node:crypto';
import type { Payload } from '../../shared/codec/index.js';

export const VERSION = 1;
export const VERSION_FILE = 'version';
export const RECORDS_FOLDER = 'records';
export const VERSION_TEXT = `warmpool journal ${VERSION}\n`;

export const RUN_KEY = 'run';
export const FINGERPRINT_KEY = 'fingerprint';
export const AGENT_PREFIX = 'agent:';
export const WORKER_PREFIX = 'worker:';
export const TASK_PREFIX = 't:';

const DIGEST_LENGTH = 22;
const STARTED = 0;
const RESULT = 1;
const ID_OFFSET = 3;

export const STARTED_RECORD = Buffer.from([STARTED]);

export interface StoredResult {
  payload: Payload;
  workerId: string;
  durationMs: number;
}

/** The version that the text of a version file names, if it is one. */
export function versionIn(text: string): number | undefined {
  const digits = /^warmpool journal ([1-9]\d*)\n/.exec(text)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

export function taskDigest(name: string, identity: Payload): string {
  const head = `${name.length}:${name}`;
  const digest =
    typeof identity === 'string'
      ? hash('sha256', head + identity, 'base64url')
      : createHash('sha256').update(head).update(identity).digest('base64url');
  return digest.slice(0, DIGEST_LENGTH);
}

export function taskKey(digest: string, earlier: number): string {
  return earlier === 0 ? digest : `${digest}.${earlier}`;
}

/** The start that all of one worker's results share. */
export function resultHeader(workerId: string): Buffer {
  const header = Buffer.alloc(ID_OFFSET + Buffer.byteLength(workerId));
  header[0] = RESULT;
  header.writeUInt16LE(header.length - ID_OFFSET, 1);
  header.write(workerId, ID_OFFSET);
  return header;
}

export function resultRecord(header: Buffer, durationMs: number, payload: Payload): Buffer {
  const start = header.length + 8;
  const isText = typeof payload === 'string';
  const record = Buffer.allocUnsafe(start + (isText ? Buffer.byteLength(payload) : payload.length));
  record.set(header);
  record.writeDoubleLE(durationMs, header.length);
  if (isText) record.write(payload, start);
  else record.set(payload, start);
  return record;
}

export function readTaskRecord(record: Buffer): StoredResult | 'started' {
  if (record[0] === STARTED) return 'started';
  if (record[0] !== RESULT) throw new Error('a record is damaged');
  const idEnd = ID_OFFSET + record.readUInt16LE(1);
  return {
    payload: record.subarray(idEnd + 8),
    workerId: record.toString('utf8', ID_OFFSET, idEnd),
    durationMs: record.readDoubleLE(idEnd),
  };
}
