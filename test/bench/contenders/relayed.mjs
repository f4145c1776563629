// The least that an agent's job takes: `fork`'s encoding, and a process that passes bytes between a TLS socket and
// each of its children without reading them.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import { deserialize, serialize } from 'node:v8';
import { WORKERS } from '../measure.mjs';
import { SHARED_KEY } from '../shared-key.mjs';

function send(stream, value) {
  const bytes = serialize(value);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  stream.cork();
  stream.write(length);
  stream.write(bytes);
  stream.uncork();
}

function receive(stream, onValue) {
  let chunks = [];
  let held = 0;
  let wanted = 4;
  stream.on('data', (chunk) => {
    chunks.push(chunk);
    for (held += chunk.length; held >= wanted; ) {
      const bytes = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
      chunks = [bytes];
      wanted = 4 + bytes.readUInt32LE();
      if (held < wanted) return;
      onValue(deserialize(bytes.subarray(4, wanted)));
      held -= wanted;
      chunks = held > 0 ? [bytes.subarray(wanted)] : [];
      wanted = 4;
    }
  });
}

export async function relayedPool(module, name) {
  const relay = fork(import.meta.filename, ['relay', module.href, name]);
  const [port] = await once(relay, 'message');
  const links = Array.from({ length: WORKERS }, () => ({
    socket: connect({ ...SHARED_KEY.client, host: '127.0.0.1', port }).setNoDelay(),
    waiting: [],
  }));
  for (const { socket, waiting } of links) receive(socket, (result) => waiting.shift()(result));
  const call = (value) =>
    new Promise((resolve) => {
      const { socket, waiting } = links.reduce((a, b) => (b.waiting.length < a.waiting.length ? b : a));
      waiting.push(resolve);
      send(socket, value);
    });
  const close = () => {
    for (const { socket } of links) socket.end();
    relay.disconnect();
    return once(relay, 'exit');
  };
  return { call, close };
}

const [role, module, name] = process.argv[1] === import.meta.filename ? process.argv.slice(2) : [];
if (role === 'relay') {
  const server = createServer({ ...SHARED_KEY.server, noDelay: true }, (socket) => {
    const child = spawn(process.execPath, [import.meta.filename, 'worker', module, name]);
    socket.pipe(child.stdin);
    child.stdout.pipe(socket);
  });
  server.listen(0, '127.0.0.1', () => process.send(server.address().port));
  process.on('disconnect', () => server.close());
} else if (role === 'worker') {
  const task = (await import(module))[name];
  receive(process.stdin, (value) => send(process.stdout, task(value)));
}
