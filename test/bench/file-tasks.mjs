import { chmod, copyFile, open, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { file } from 'warmpool/worker';

export const echo = (value) => value;

export async function modelSize() {
  return (await stat(this.data.path)).size;
}

/** Gives a copy with its first byte raised by one, so that it is new content, and the time that making it took. */
export async function alter(input, waitMs = 0) {
  const start = performance.now();
  const path = join(this.scratch, input.name);
  if ((await stat(input.path)).size < 2 ** 24) {
    const bytes = await readFile(input.path);
    bytes[0]++;
    await writeFile(path, bytes);
  } else await alterLarge(input.path, path);
  if (waitMs > 0) await sleep(waitMs - (performance.now() - start));
  return { output: file(path), ms: performance.now() - start };
}

async function alterLarge(from, to) {
  await copyFile(from, to);
  await chmod(to, 0o644);
  const handle = await open(to, 'r+');
  const { buffer } = await handle.read(Buffer.alloc(1), 0, 1, 0);
  buffer[0]++;
  await handle.write(buffer, 0, 1, 0);
  await handle.close();
}
