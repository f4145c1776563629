// Both ends of the service Content in this process, with real gRPC and a proxy between them.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client, credentials, Server, ServerCredentials } from '@grpc/grpc-js';
import { onTestFinished } from 'vitest';
import { Courier } from '../../../agent/content/courier.js';
import { Depot } from '../../../coordinator/content/depot.js';
import { contentHandlers } from '../../../coordinator/content/service.js';
import { Cache } from '../../../shared/cache/cache.js';
import { hashFile } from '../../../shared/content/hash.js';
import { contentService } from '../../../shared/content/service.js';
import { folder } from '../../support/processes.js';
import { proxyTo } from '../../support/proxy.js';

export async function ends({ secondMs = 1000, root = folder() } = {}) {
  const coordinator = { depot: new Depot() };
  coordinator.depot.store.keepIn(folder());
  const server = new Server();
  server.addService(
    contentService,
    contentHandlers((run) => (run === 'run' ? coordinator.depot : undefined)),
  );
  const port = await new Promise<number>((resolve) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_error, port) => resolve(port)),
  );
  const proxy = await proxyTo(`127.0.0.1:${port}`);
  const dial = async () =>
    new Client(proxy.address, credentials.createInsecure(), {
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_retries': 0,
    });
  const courier = new Courier(new Cache({ root }), { dial, run: () => 'run', secondMs });
  onTestFinished(() => {
    courier.close();
    server.forceShutdown();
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
