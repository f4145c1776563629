import { readSync, writeSync, writevSync } from 'node:fs';

/** A pipe holds about 200 kB, so a longer message costs both ends a wake-up for each such part. */
const MIN_BYTES = 128 * 1024;
/** The file keeps the memory of its longest message. */
const MAX_BYTES = 4 * 2 ** 20;
/** Where each direction's tray lies in the worker's mark file. The first byte of a tray says whether it is free. */
export const TRAY_AT = { toWorker: 4096, fromWorker: 8192 + MAX_BYTES } as const;

const TAKEN = Buffer.of(0);
const FREE = Buffer.of(1);
const flag = Buffer.alloc(1);

/**
 * Room for one long message beside the pipe, which then carries only a notice of it. A message that finds the tray
 * taken, or never opened, goes on the pipe.
 */
export class Tray {
  private readonly fd: number;
  private readonly at: number;

  constructor(fd: number, at: number) {
    this.fd = fd;
    this.at = at;
  }

  open(): void {
    writeSync(this.fd, FREE, 0, 1, this.at);
  }

  /** Gives the length of what it has put there, or 0. A full disk leaves the tray taken for good. */
  put(chunks: readonly Buffer[]): number {
    let bytes = 0;
    for (const chunk of chunks) bytes += chunk.length;
    if (bytes < MIN_BYTES || bytes > MAX_BYTES) return 0;
    try {
      if (readSync(this.fd, flag, 0, 1, this.at) !== 1 || flag[0] !== FREE[0]) return 0;
      return writevSync(this.fd, [TAKEN, ...chunks], this.at) === 1 + bytes ? bytes : 0;
    } catch {
      return 0;
    }
  }

  take(bytes: number): Buffer {
    const frame = Buffer.allocUnsafeSlow(Math.min(bytes, MAX_BYTES));
    if (readSync(this.fd, frame, 0, frame.length, this.at + 1) !== bytes)
      throw new RangeError('A message is missing from its tray');
    this.open();
    return frame;
  }
}
