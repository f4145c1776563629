// Room for long messages in a worker's mark file. The pipe or the spool then carries only a notice.
import { readSync, writeSync, writevSync } from 'node:fs';
import { borrow, SPARE_BYTES } from '../shared/spare-memory.js';

/** The file keeps the memory of its longest message. */
const MAX_BYTES = 4 * 2 ** 20;
/** Where each lies in the file. The first byte of a tray says whether it is free. */
export const TRAY_AT = { toWorker: 4096, fromWorker: 8192 + MAX_BYTES } as const;
const SHELF_AT = 12_288 + 2 * MAX_BYTES;

const TAKEN = Buffer.of(0);
const FREE = Buffer.of(1);
const flag = Buffer.alloc(1);

export interface Aside {
  /** Gives where it has put them, or 0 if they have to go the usual way. */
  put(chunks: readonly Buffer[], bytes: number): number;
  /** Its memory is borrowed, and holds nothing else. */
  take(at: number, bytes: number): Buffer;
}

function fits(bytes: number): boolean {
  return bytes >= SPARE_BYTES && bytes <= MAX_BYTES;
}

function readFrame(fd: number, at: number, bytes: number): Buffer {
  const frame = borrow(Math.min(bytes, MAX_BYTES));
  if (readSync(fd, frame, 0, frame.length, at) !== bytes)
    throw new RangeError('A message is missing from its tray');
  return frame;
}

/** For one message beside the pipe, which holds about 200 kB and wakes both ends for each such part. */
export class Tray implements Aside {
  private readonly fd: number;
  private readonly at: number;

  constructor(fd: number, at: number) {
    this.fd = fd;
    this.at = at;
  }

  /** Until then it counts as taken. */
  open(): void {
    writeSync(this.fd, FREE, 0, 1, this.at);
  }

  /** A full disk leaves the tray taken for good. */
  put(chunks: readonly Buffer[], bytes: number): number {
    if (!fits(bytes)) return 0;
    try {
      if (readSync(this.fd, flag, 0, 1, this.at) !== 1 || flag[0] !== FREE[0]) return 0;
      return writevSync(this.fd, [TAKEN, ...chunks], this.at) === 1 + bytes ? this.at + 1 : 0;
    } catch {
      return 0;
    }
  }

  take(at: number, bytes: number): Buffer {
    const frame = readFrame(this.fd, at, bytes);
    this.open();
    return frame;
  }
}

/** For the results of one batch, beside the spool, which would take new pages for each and give them back. */
export class Shelf implements Aside {
  private readonly fd: number;
  private used = 0;

  constructor(fd: number) {
    this.fd = fd;
  }

  /** The agent has read a batch's spool before it sends the next. */
  clear(): void {
    this.used = 0;
  }

  put(chunks: readonly Buffer[], bytes: number): number {
    const at = SHELF_AT + this.used;
    try {
      if (!fits(bytes) || writevSync(this.fd, chunks, at) !== bytes) return 0;
    } catch {
      return 0;
    }
    this.used += bytes;
    return at;
  }

  take(at: number, bytes: number): Buffer {
    return readFrame(this.fd, at, bytes);
  }
}
