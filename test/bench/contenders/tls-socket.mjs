// A bare TLS socket between two processes: so many MB out, then as many back, with no hash and no framing.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream, createWriteStream, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { connect, createServer } from 'node:tls';
import { writeLarge } from '../large-file.mjs';
import { check, contend, seconds } from '../measure.mjs';
import { SHARED_KEY } from '../shared-key.mjs';

const STREAM = { highWaterMark: 1 << 20 };

/** Without a path, bytes come from memory and are only counted. */
function source(path, mb) {
  return path ? createReadStream(path, STREAM) : Array(Number(mb)).fill(Buffer.alloc(1e6));
}

async function drain(socket, path, mb) {
  let bytes = 0;
  const counter = new Writable({ write: (chunk, _, next) => next(void (bytes += chunk.length)) });
  await pipeline(socket, path ? createWriteStream(path, STREAM) : counter);
  check((path ? statSync(path).size : bytes) === mb * 1e6, 'the size');
}

async function roundTrip(mb, folder) {
  const [out, far, back] = ['out', 'far', 'back'].map((name) => (folder ? join(folder, name) : ''));
  if (folder) writeLarge(out, mb);
  const child = fork(import.meta.filename, ['farEnd', mb, far]);
  const [port] = await once(child, 'message');
  const dial = () => connect({ ...SHARED_KEY.client, host: '127.0.0.1', port });
  const took = await seconds(async () => {
    await Promise.all([pipeline(source(out, mb), dial().resume()), once(child, 'message')]);
    await drain(dial(), back, mb);
  });
  child.kill();
  return (2 * mb) / took;
}

await contend({
  memory: (mb) => roundTrip(mb),

  async disk(mb) {
    const folder = mkdtempSync(join(tmpdir(), 'warmpool-bench-'));
    return roundTrip(mb, folder).finally(() => rmSync(folder, { recursive: true }));
  },

  /** Only the writing of the two copies, after that of the original. */
  async writing(mb) {
    const folder = mkdtempSync(join(tmpdir(), 'warmpool-bench-'));
    const write = (name) => writeLarge(join(folder, name), mb);
    write('out');
    const took = await seconds(() => ['far', 'back'].forEach(write)).finally(() =>
      rmSync(folder, { recursive: true }),
    );
    return (2 * mb) / took;
  },

  async farEnd(mb, path) {
    const server = createServer(SHARED_KEY.server);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    process.send(server.address().port);
    await drain((await once(server, 'secureConnection'))[0], path, mb);
    process.send('arrived');
    await pipeline(source(path, mb), (await once(server, 'secureConnection'))[0]);
    server.close();
  },
});
