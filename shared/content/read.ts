import { close, constants, open, read } from 'node:fs';
import { borrow } from '../spare-memory.js';
import { BLOCK_BYTES, blocksIn, changed, sizeOfBlock, unreadable } from './content.js';
import { Gate } from './gate.js';

/** Bounds the files that are open, and leaves room for others in libuv's queue. */
export const diskGate = new Gate(16);

/** Reads of one version of a file that overlap in time share a descriptor. */
const opened = new Map<string, { readonly fd: Promise<number>; readers: number }>();

/** One block of a file that should have `size` bytes. It may be given to `recycle`. `version` is a hash or a stamp. */
export function readBlock(path: string, size: number, version: string, index: number): Promise<Buffer> {
  const key = version + path;
  return diskGate.pass(async () => {
    const file = opened.get(key) ?? { fd: openFile(path), readers: 0 };
    opened.set(key, file);
    file.readers++;
    try {
      const length = sizeOfBlock(size, index);
      // Asking for a byte past the end shows whether the file has grown.
      const wanted = index === blocksIn(size) - 1 ? length + 1 : length;
      const block = borrow(wanted);
      const fd = await file.fd;
      let filled = 0;
      do {
        const bytesRead = await readInto(fd, block, filled, index * BLOCK_BYTES + filled);
        if (bytesRead === 0) break;
        filled += bytesRead;
      } while (filled < length);
      if (filled !== length) throw changed(path);
      return block.subarray(0, length);
    } catch (error) {
      throw unreadable(path, error);
    } finally {
      if (--file.readers === 0) {
        opened.delete(key);
        file.fd.then((fd) => close(fd, () => {})).catch(() => {});
      }
    }
  });
}

// These go by descriptor, since a FileHandle costs more to make than a small file does to read.
function openFile(path: string): Promise<number> {
  return new Promise((resolve, reject) => {
    // Without O_NONBLOCK, a FIFO in the file's place would take a thread for ever.
    open(path, constants.O_RDONLY | constants.O_NONBLOCK, (error, fd) =>
      error ? reject(error) : resolve(fd),
    );
  });
}

function readInto(fd: number, block: Buffer, offset: number, position: number): Promise<number> {
  return new Promise((resolve, reject) => {
    read(fd, block, offset, block.length - offset, position, (error, bytes) =>
      error ? reject(error) : resolve(bytes),
    );
  });
}
