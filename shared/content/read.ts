import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { bufferFor } from './buffers.js';
import { BLOCK_BYTES, blocksIn, changed, sizeOfBlock, unreadable } from './content.js';
import { Gate } from './gate.js';

/** Bounds the files that are open, and leaves room for others in libuv's queue. */
export const diskGate = new Gate(16);

/** Reads of one file that overlap in time share a descriptor. */
const opened = new Map<string, { readonly handle: Promise<FileHandle>; readers: number }>();

/** One block of a file that should have `size` bytes. It may be given to `recycle`. */
export function readBlock(path: string, size: number, index: number): Promise<Buffer> {
  return diskGate.pass(async () => {
    // Without O_NONBLOCK, a FIFO in the file's place would take a thread for ever.
    const file = opened.get(path) ?? {
      handle: open(path, constants.O_RDONLY | constants.O_NONBLOCK),
      readers: 0,
    };
    opened.set(path, file);
    file.readers++;
    try {
      const length = sizeOfBlock(size, index);
      // Asking for a byte past the end shows whether the file has grown.
      const wanted = index === blocksIn(size) - 1 ? length + 1 : length;
      const block = bufferFor(wanted);
      const handle = await file.handle;
      let filled = 0;
      do {
        const { bytesRead } = await handle.read(block, filled, wanted - filled, index * BLOCK_BYTES + filled);
        if (bytesRead === 0) break;
        filled += bytesRead;
      } while (filled < length);
      if (filled !== length) throw changed(path);
      return block.subarray(0, length);
    } catch (error) {
      throw unreadable(path, error);
    } finally {
      if (--file.readers === 0) {
        opened.delete(path);
        file.handle.then((handle) => handle.close()).catch(() => {});
      }
    }
  });
}
