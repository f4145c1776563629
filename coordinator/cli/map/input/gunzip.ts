import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, messageOf, UsageError } from '../../../../shared/usage-error.js';

const MAGIC = Buffer.from('1f8b08', 'hex');

/** The bytes as they are, or unpacked if they are gzip's. At damage, it gives what came before and then throws. */
export async function* unzipped(bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const source = bytes[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < MAGIC.length && head.equals(MAGIC.subarray(0, head.length))) {
    const next = await source.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* whole(): AsyncGenerator<Buffer> {
    if (head.length > 0) yield head;
    yield* { [Symbol.asyncIterator]: () => source };
  }
  if (!head.subarray(0, MAGIC.length).equals(MAGIC)) return yield* whole();

  const gunzip = pipeline(whole(), createGunzip(), () => {});
  try {
    yield* gunzip;
  } catch (error) {
    if (!codeOf(error)?.startsWith('Z_')) throw error;
    const unread = gunzip.read() as Buffer | null;
    if (unread) yield unread;
    throw new UsageError(`its gzip data is damaged or cut short (${messageOf(error)}).`);
  }
}
