import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readSync, writeSync } from 'node:fs';

/** Writes a file whose first byte is 0, and gives its path. */
export function writeLarge(path, mb) {
  const block = randomBytes(1e6).fill(0, 0, 1);
  const fd = openSync(path, 'w');
  for (let index = 0; index < mb; index++) writeSync(fd, block);
  closeSync(fd);
  return path;
}

export function firstByte(path) {
  const [fd, byte] = [openSync(path), Buffer.alloc(1)];
  readSync(fd, byte);
  closeSync(fd);
  return byte[0];
}
