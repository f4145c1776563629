import type { Socket } from 'node:net';

/** Every socket reads into this one, since each read is dealt with before the next. */
let scratch: Buffer | undefined;

/**
 * Gives `use` the first `length` bytes of `bytes` for each read, which are good only until it returns. A socket would
 * make a buffer for each 16 KiB of TLS, which costs as much as decrypting it. Node.js has `onread` against that, but not
 * for a server's sockets, so this sets the private fields behind it. Without those it takes the slower way.
 */
export function lendReads(socket: Socket, use: (bytes: Buffer, length: number) => void): void {
  const fields = Object.getOwnPropertySymbols(socket);
  const [buffer, callback] = ['kBuffer', 'kBufferCb'].map((name) =>
    fields.find(({ description }) => description === name),
  );
  const { _handle: handle } = socket as { _handle?: { useUserBuffer?(buffer: Buffer): void } };
  socket.on('data', (chunk: Buffer) => use(chunk, chunk.length));
  while (socket.readableLength > 0) socket.read();
  if (buffer && callback && handle?.useUserBuffer && !socket.destroyed) {
    const bytes = (scratch ??= Buffer.allocUnsafeSlow(256 * 1024));
    Object.assign(socket, { [buffer]: bytes, [callback]: (length: number) => use(bytes, length) });
    handle.useUserBuffer(bytes);
  }
  socket.resume();
}
