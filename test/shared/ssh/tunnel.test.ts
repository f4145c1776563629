import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { PassThrough, Transform } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { Tunnel } from '../../../shared/ssh/tunnel.js';
import { folder, until } from '../../support/processes.js';

const MIB = 1024 * 1024;
const hash = (bytes) => createHash('sha1').update(bytes).digest('hex');

/** Whoever dials gets `serve` at the far end. `up` carries what the dialling end sends. */
async function tunnelTo(serve: (socket: Socket) => void, up = new PassThrough()) {
  const dir = folder();
  const down = new PassThrough();
  const notes = [];
  const garbled = () => notes.push('garbled');
  const near = new Tunnel(down, up, { garbled });
  const far = new Tunnel(up, down, {
    opened: () => connect(join(dir, 'far')),
    noted: (note) => notes.push(note),
    garbled,
  });
  const servers = [
    createServer((socket) => near.open(socket)).listen(join(dir, 'near')),
    createServer((socket) => serve(socket.on('error', () => {}))).listen(join(dir, 'far')),
  ];
  onTestFinished(() => {
    near.stop();
    far.stop();
    for (const server of servers) server.close();
  });
  return { near, notes, up, dial: () => connect(join(dir, 'near')).on('error', () => {}) };
}

/** Sends the bytes to an echo, and gives what has come back. */
async function echoed(socket: Socket, bytes: Buffer) {
  const chunks = [];
  let left = bytes.length;
  socket.write(bytes);
  for await (const chunk of socket) {
    chunks.push(chunk);
    left -= chunk.length;
    if (left <= 0) break;
  }
  return Buffer.concat(chunks);
}

test('carries many connections at once, each with more than its window going both ways', async () => {
  const { dial } = await tunnelTo((socket) => socket.pipe(socket));
  const sent = [9 * MIB, 5 * MIB, ...Array.from({ length: 30 }, (_, i) => 1 + i * 997)].map((size) =>
    randomBytes(size),
  );
  const received = await Promise.all(sent.map((bytes) => echoed(dial(), bytes)));
  expect(received.map(hash)).toEqual(sent.map(hash));
});

test('a connection that nobody reads holds up no other, takes in only its window, and loses nothing', async () => {
  let stalled: Socket;
  const { dial, up } = await tunnelTo((socket) => {
    if (stalled) socket.pipe(socket);
    else stalled = socket;
  });
  let crossed = 0;
  up.on('data', (chunk) => (crossed += chunk.length));
  const bytes = randomBytes(12 * MIB);
  dial().end(bytes);
  await until(() => crossed >= 4 * MIB);
  for (let i = 0; i < 20; i++) expect(String(await echoed(dial(), Buffer.from('ping')))).toBe('ping');
  expect(crossed).toBeLessThan(5 * MIB);
  expect(hash(await buffer(stalled))).toBe(hash(bytes));
});

test('queues little on a link that takes everything in and delivers nothing', async () => {
  let swallowed = 0;
  const up = new Transform({
    transform(chunk, _encoding, done) {
      swallowed += chunk.length;
      done();
    },
  });
  const { dial } = await tunnelTo(() => {}, up);
  const sockets = [dial(), dial(), dial()];
  for (const socket of sockets) socket.write(Buffer.alloc(2 * MIB));
  await until(() => swallowed >= 128 * 1024);
  for (let i = 0; i < 100; i++) await new Promise(setImmediate);
  expect(swallowed).toBeLessThan(200 * 1024);
});

test('reads frames and notes that arrive a byte at a time', async () => {
  const up = new Transform({
    transform(chunk, _encoding, done) {
      for (const byte of chunk) this.push(Buffer.of(byte));
      done();
    },
  });
  const { dial, near, notes } = await tunnelTo((socket) => socket.pipe(socket), up);
  near.tell({ text: 'é'.repeat(20) });
  expect(String(await echoed(dial(), Buffer.from('hello')))).toBe('hello');
  expect(notes).toEqual([{ text: 'é'.repeat(20) }]);
});

test('passes a close on after the last bytes, and cuts everything at what is no frame', async () => {
  const served = [];
  const { dial, up, notes } = await tunnelTo((socket) => served.push(socket) === 1 && socket.end('bye'));
  expect(String(await buffer(dial()))).toBe('bye');
  dial();
  await until(() => served.length === 2);
  up.write('Broadcast message from root');
  await once(served[1].resume(), 'close');
  expect(notes).toEqual(['garbled']);
});
