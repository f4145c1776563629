// Both ends of a transfer in this process, with real sockets and a proxy between them.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Courier } from '../../../agent/content/courier.js';
import { Depot } from '../../../coordinator/content/depot.js';
import { serveBlocks } from '../../../coordinator/content/service.js';
import { parseAddress } from '../../../shared/address.js';
import { acceptBulk } from '../../../shared/bulk/accept.js';
import { Cache } from '../../../shared/cache/cache.js';
import { hashFile } from '../../../shared/content/hash.js';
import { dialler } from '../../../shared/wire/dial.js';
import { folder } from '../../support/processes.js';
import { proxyTo } from '../../support/proxy.js';

export async function ends({ secondMs = 1000, root = folder() } = {}) {
  const coordinator = { depot: new Depot() };
  coordinator.depot.store.keepIn(folder());
  const server = createServer((socket) =>
    acceptBulk(socket, (stream, { purpose, key }) =>
      serveBlocks(stream, purpose, key === 'run' ? coordinator.depot : undefined),
    ),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy = await proxyTo(`127.0.0.1:${server.address().port}`);
  const dial = dialler(parseAddress(proxy.address, 'address'), undefined);
  const courier = new Courier(new Cache({ root }), { dial, run: () => 'run', secondMs });
  onTestFinished(() => {
    courier.close();
    server.close();
  });
  const dir = folder();
  let files = 0;
  const fileOf = async (size: number, bytes = randomBytes(size)) => {
    const path = join(dir, `file-${files++}`);
    writeFileSync(path, bytes);
    const source = await hashFile(path);
    return { source, bytes, path };
  };
  const offered = async (size: number, bytes?: Buffer) => {
    const file = await fileOf(size, bytes);
    return { ...file, withdraw: coordinator.depot.offer(file.source) };
  };
  return { coordinator, depot: coordinator.depot, courier, proxy, root, dial, fileOf, offered };
}
