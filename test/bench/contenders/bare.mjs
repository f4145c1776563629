// The floors: the same work with no pool at all.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { bufferRate, check, contend, seconds, WORKERS } from '../measure.mjs';
import { burn } from '../tasks.mjs';

const same = (bytes) => bytes;
const ECHO = {
  path: '/bench.Echo/Echo',
  requestStream: true,
  responseStream: true,
  requestSerialize: same,
  requestDeserialize: same,
  responseSerialize: same,
  responseDeserialize: same,
};

function ask(child, message) {
  child.send(message);
  return once(child, 'message');
}

await contend({
  async burn(count, rounds) {
    const children = Array.from({ length: WORKERS }, () => fork(import.meta.filename, ['burner', rounds]));
    const run = (total) => Promise.all(children.map((child) => ask(child, total / WORKERS)));
    await run(count / 10);
    let results;
    const time = await seconds(async () => {
      results = await run(count);
    });
    check(
      results.flatMap(([values]) => values).filter((value) => value === results[0][0][0]).length ===
        Number(count) && results[0][0][0] === burn(Number(rounds)),
      'the work',
    );
    for (const child of children) child.disconnect();
    return count / time;
  },

  burner(rounds) {
    process.on('message', (count) => process.send(Array.from({ length: count }, () => burn(Number(rounds)))));
  },

  /** A connection each way to a server in another process, with the same TLS and channel options, and no encoding. */
  async buffers() {
    const { dialler } = await import(process.env.BENCH_INTERNALS);
    const server = fork(import.meta.filename, ['echoServer']);
    const [port] = await once(server, 'message');
    const dial = dialler({ host: '127.0.0.1', port }, process.env.WARMPOOL_TOKEN);
    const clients = [await dial.grpc(), await dial.grpc()];
    const open = (client) => client.makeBidiStreamRequest(ECHO.path, same, same).on('error', () => {});
    const down = open(clients[0]);
    await once(down, 'metadata');
    const up = open(clients[1]);
    const waiting = [];
    down.on('data', (bytes) => waiting.shift()(bytes));
    const rate = await bufferRate(
      (bytes) => new Promise((resolve) => waiting.push(resolve) && up.write(bytes)),
    );
    for (const client of clients) client.close();
    server.kill();
    return rate;
  },

  async echoServer() {
    const { CHANNEL_OPTIONS, serverCredentials } = await import(process.env.BENCH_INTERNALS);
    const { Metadata, Server } = await import('@grpc/grpc-js');
    const server = new Server(CHANNEL_OPTIONS);
    const calls = [];
    const Echo = (call) => {
      calls.push(call);
      call.sendMetadata(new Metadata());
      call.on('data', (bytes) => calls[0].write(bytes));
    };
    server.addService({ Echo: ECHO }, { Echo });
    server.bindAsync('127.0.0.1:0', serverCredentials(process.env.WARMPOOL_TOKEN), (_, port) =>
      process.send(port),
    );
    process.on('disconnect', () => process.exit());
  },
});
