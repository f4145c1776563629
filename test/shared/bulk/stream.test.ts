import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { lendReads } from '../../../shared/bulk/reads.js';
import { BulkStream } from '../../../shared/bulk/stream.js';
import { until } from '../../support/processes.js';

async function socketPair() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const near = connect(server.address().port, '127.0.0.1');
  const [far] = await once(server, 'connection');
  server.close();
  onTestFinished(() => [near, far].forEach((socket) => socket.destroy()));
  return [near, far];
}

function streamOn(socket, mostBytes = Infinity) {
  const end = { stream: new BulkStream(socket), messages: [], endings: [] };
  end.stream.listen({
    heads: { decode: (bytes) => JSON.parse(bytes) },
    room: (bytes) => (bytes <= mostBytes ? Buffer.alloc(bytes) : undefined),
    received: (head, body) => end.messages.push([head, body]),
    closed: (reason) => end.endings.push(reason),
  });
  end.stream.start();
  return end;
}

const size = fc.oneof(fc.nat(20), fc.nat(70_000), fc.nat(1_300_000));
const bodies = fc.array(fc.array(size, { maxLength: 4 }), { minLength: 1, maxLength: 6 });

test('messages of any parts arrive whole and in order while both ends write, and each is told written', async () => {
  const ends = (await socketPair()).map((socket) => streamOn(socket));
  const property = fc.asyncProperty(bodies, async (lists) => {
    const sent = lists.map((sizes, i) => sizes.map((bytes, j) => Buffer.alloc(bytes, `${i}-${j};`)));
    const written = [];
    for (const { stream } of ends)
      sent.forEach((body, i) => stream.send(Buffer.from(`${i}`), body, () => written.push(i)));
    await until(
      () =>
        written.length === 2 * sent.length && ends.every(({ messages }) => messages.length === sent.length),
    );
    for (const { messages } of ends) {
      const right = messages
        .splice(0)
        .map(([head, body], i) => head === i && body.equals(Buffer.concat(sent[i])));
      expect(right).not.toContain(false);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

test('a message is put together from single bytes, on a socket without the private fields too', async () => {
  const socket = new PassThrough();
  const { messages } = streamOn(socket);
  for (const byte of Buffer.from('\0\0\0\x01\0\0\0\x037abc\0\0\0\x01\0\0\0\x008'))
    socket.write(Buffer.of(byte));
  await until(() => messages.length === 2);
  expect(messages.map(String)).toEqual(['7,abc', '8,']);
});

test.each([
  ['a body that is too long', '\0\0\0\x01\0\0\0\x0b1', 'longer than any can be'],
  ['a head that is too long', '\x7f\0\0\0\0\0\0\0', 'longer than any can be'],
  ['a head that cannot be read', '\0\0\0\x01\0\0\0\0{', 'malformed'],
])('%s ends the connection, with the reason', async (_, bytes, reason) => {
  const [near, far] = await socketPair();
  const { messages, endings } = streamOn(far, 10);
  near.resume().write(bytes);
  await once(near, 'close');
  expect({ messages, endings }).toEqual({ messages: [], endings: [expect.stringContaining(reason)] });
});

test('this Node.js lets a socket read into one buffer, after what it had read already', async () => {
  const [near, far] = await socketPair();
  near.write('early ');
  await until(() => far.readableLength > 0);
  const reads = [];
  lendReads(far, (bytes, length) => reads.push({ bytes, text: bytes.toString('latin1', 0, length) }));
  for (const [index, text] of ['one ', 'two'].entries()) {
    near.write(text);
    await until(() => reads.length === index + 2);
  }
  expect(reads.map(({ text }) => text).join('')).toBe('early one two');
  expect(reads[1].bytes === reads[2].bytes).toBe(true);
});
