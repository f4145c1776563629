import { randomInt } from 'node:crypto';
import { constants, writeSync } from 'node:fs';
import { type FileHandle, open, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { COPY_FILE, type Counts, isSound, LOG_FILE, TALLY_FILE, tallyRecord } from './format.js';
import { RecordFile } from './record-file.js';

const TALLY_BYTES = tallyRecord(0, { results: 0, facts: 0 }).length;

/** The three files that hold a journal's records. */
export class Disk {
  /** Makes them afresh, and gives the journal's id. */
  static async create(folder: string): Promise<number> {
    // Never zeros, which is what a lost block reads as.
    const id = randomInt(2 ** 24, 2 ** 32);
    await Promise.all([
      writeFile(join(folder, LOG_FILE), ''),
      writeFile(join(folder, COPY_FILE), ''),
      writeFile(join(folder, TALLY_FILE), tallyRecord(id, { results: 0, facts: 0 }), { flush: true }),
    ]);
    return id;
  }

  /** One that is missing is made, empty. */
  static async open(folder: string): Promise<Disk> {
    const opened: { close(): Promise<void> }[] = [];
    const keep = <File extends { close(): Promise<void> }>(file: File): File => {
      opened.push(file);
      return file;
    };
    try {
      return new Disk(
        keep(await RecordFile.open(join(folder, LOG_FILE))),
        keep(await RecordFile.open(join(folder, COPY_FILE))),
        keep(await open(join(folder, TALLY_FILE), constants.O_RDWR | constants.O_CREAT)),
      );
    } catch (error) {
      await Promise.allSettled(opened.map((file) => file.close()));
      throw error;
    }
  }

  private constructor(
    readonly log: RecordFile,
    readonly copy: RecordFile,
    private readonly tally: FileHandle,
  ) {}

  /** Undefined if it is damaged. */
  async readTally(): Promise<Buffer | undefined> {
    const { buffer, bytesRead } = await this.tally.read(Buffer.alloc(TALLY_BYTES), 0, TALLY_BYTES, 0);
    return isSound(buffer.subarray(0, bytesRead)) ? buffer : undefined;
  }

  /** Only for records that are on disk. It needs no sync of its own, since a tally that lags is still true. */
  writeTally(id: number, counts: Counts): void {
    writeSync(this.tally.fd, tallyRecord(id, counts), 0, TALLY_BYTES, 0);
  }

  syncTally(): Promise<void> {
    return this.tally.datasync();
  }

  async close(): Promise<void> {
    await Promise.all([this.log.close(), this.copy.close(), this.tally.close()]);
  }
}
