import type { FileHandle } from 'node:fs/promises';
import { BLOCK_BYTES } from './content.js';

/** A quarter of the most that may be on its way, so that the link has room to go on meanwhile. */
const BLOCKS_A_WRITE = 4;

interface Run {
  readonly first: number;
  readonly blocks: Uint8Array[];
  readonly written: Promise<void>;
}

/**
 * Writes blocks to a file. The kernel lets one write to a file run at a time, so those that come meanwhile are joined,
 * and the disk waits less often for this thread.
 */
export class BlockWriter {
  private readonly handle: FileHandle;
  /** Those that have not begun. */
  private readonly runs = new Set<Run>();
  private last = Promise.resolve();

  constructor(handle: FileHandle) {
    this.handle = handle;
  }

  /** After one failure, every later write rejects with it. */
  write(index: number, block: Uint8Array): Promise<void> {
    for (const { first, blocks, written } of this.runs) {
      if (first + blocks.length !== index || blocks.length === BLOCKS_A_WRITE) continue;
      blocks.push(block);
      return written;
    }
    const run: Run = { first: index, blocks: [block], written: this.last.then(() => this.put(run)) };
    this.runs.add(run);
    this.last = run.written;
    return run.written;
  }

  private async put(run: Run): Promise<void> {
    const { blocks } = run;
    this.runs.delete(run);
    for (let at = run.first * BLOCK_BYTES; blocks.length > 0; ) {
      let { bytesWritten: bytes } = await this.handle.writev(blocks, at);
      at += bytes;
      for (let block = blocks[0]; block && block.length <= bytes; block = blocks[0]) {
        bytes -= block.length;
        blocks.shift();
      }
      if (blocks[0]) blocks[0] = blocks[0].subarray(bytes);
    }
  }
}
