import { randomUUID } from 'node:crypto';
import { closeSync, ftruncateSync, openSync, readSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MessageReader, type Result } from '../pipe.js';

const REWIND_BYTES = 256 * 1024;
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/** The agent's end of a worker's spool (see `SPOOL_FD`): a file without a name, in memory where possible. */
export class Spool {
  readonly fd: number;
  private position = 0;
  private reader = new MessageReader<Result>();

  /** Undefined where no file can be made. Workers then report each result on the pipe, which is only slower. */
  static open(): Spool | undefined {
    for (const directory of ['/dev/shm', tmpdir()]) {
      try {
        const path = join(directory, `warmpool-${randomUUID()}`);
        const fd = openSync(path, 'ax+', 0o600);
        unlinkSync(path);
        return new Spool(fd);
      } catch {
        // Try the next place.
      }
    }
    return undefined;
  }

  private constructor(fd: number) {
    this.fd = fd;
  }

  read(): Result[] {
    let results: Result[] = [];
    for (let bytes = scratch.length; bytes === scratch.length; this.position += bytes) {
      bytes = readSync(this.fd, scratch, 0, scratch.length, this.position);
      if (bytes > 0) results = results.concat(this.reader.read(Buffer.from(scratch.subarray(0, bytes))));
    }
    return results;
  }

  /** Keeps the file small, and drops a result that a full disk cut short. Only between batches. */
  rewind(): void {
    if (this.position < REWIND_BYTES && !this.reader.midMessage) return;
    ftruncateSync(this.fd, 0);
    this.position = 0;
    this.reader = new MessageReader();
  }

  close(): void {
    closeSync(this.fd);
  }
}
