import { randomBytes } from 'node:crypto';
import {
  appendFileSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { Depot } from '../../../coordinator/content/depot.js';
import { BLOCK_BYTES } from '../../../shared/content/content.js';
import { hashBytes } from '../../../shared/content/hash.js';
import { folder, until } from '../../support/processes.js';
import { ends } from './ends.js';

const MIB = 2 ** 20;
const holds = (path: string, bytes: Buffer) => readFileSync(path).equals(bytes);
const draftsOf = (depot: Depot) => readdirSync(dirname(depot.store.draftPath()));

test('content of every size around a block goes both ways, and is counted', async () => {
  const { depot, courier, proxy, offered, fileOf } = await ends();
  expect(proxy.connections).toBe(0);
  const sizes = [0, 1, 70_000, BLOCK_BYTES - 1, BLOCK_BYTES, BLOCK_BYTES + 1, 3 * BLOCK_BYTES];
  for (const size of sizes) {
    const input = await offered(size);
    expect(input.source).toMatchObject(await hashBytes(input.bytes));
    const held = await courier.fetch(input.source, { name: '-é "a"\n.txt' });
    expect(basename(held.path)).toBe('-é "a"\n.txt');
    expect(holds(held.path, input.bytes)).toBe(true);
    const result = await fileOf(size);
    await courier.send(result.source);
    expect(holds(depot.store.claim(result.source)!.path, result.bytes)).toBe(true);
  }
  const total = sizes.reduce((sum, size) => sum + size);
  await until(() => depot.traffic.remainingBytes === 0);
  expect(depot.traffic).toEqual({ sentBytes: total, receivedBytes: total, savedBytes: 0, remainingBytes: 0 });
});

test('content crosses once, however many ask for it and whichever of them gives up', async () => {
  const { depot, courier, offered } = await ends();
  const { source, bytes } = await offered(2 * MIB);
  const quitter = new AbortController();
  const first = courier.fetch(source, { signal: quitter.signal });
  const others = ['a', 'b', 'a'].map((name) => courier.fetch(source, { name }));
  quitter.abort(new Error('no longer'));
  await expect(first).rejects.toThrow('no longer');
  const [a, b] = await Promise.all(others);
  a.release();
  await until(() => !existsSync(a.path));
  expect(holds(b.path, bytes)).toBe(true);
  await courier.fetch(source);
  await until(() => depot.traffic.savedBytes === 8 * MIB);
  expect(depot.traffic.sentBytes).toBe(2 * MIB);
});

test('more small files than a stream may have open all arrive, each way', async () => {
  const { depot, courier, offered } = await ends();
  const files = await Promise.all(Array.from({ length: 300 }, () => offered(100)));
  const held = await Promise.all(files.map(({ source }) => courier.fetch(source)));
  expect(held.every(({ path }, at) => holds(path, files[at].bytes))).toBe(true);
  await Promise.all(files.map(({ source }) => courier.send(source)));
  expect(files.every(({ source, bytes }) => holds(depot.store.claim(source)!.path, bytes))).toBe(true);
});

test('an archive from memory is unpacked once, and not kept', async () => {
  const { depot, courier, root } = await ends();
  const bytes = randomBytes(MIB);
  const content = await hashBytes(bytes);
  depot.offer({ ...content, bytes });
  let unpacked = 0;
  const unpack = async (archive: string, dir: string) => {
    unpacked++;
    copyFileSync(archive, join(dir, 'member'));
  };
  const both = await Promise.all([1, 2].map(() => courier.fetchFolder(content, unpack)));
  both[0].release();
  expect((await courier.fetchFolder(content, unpack)).path).toBe(both[1].path);
  expect(holds(join(both[1].path, 'member'), bytes)).toBe(true);
  expect([unpacked, readdirSync(join(root, 'files')), readdirSync(await courier.cache.workFolder())]).toEqual(
    [1, [], []],
  );
});

test.each(['down', 'up'] as const)(
  'a transfer %s resumes after cuts, and shorter ones overtake it',
  async (way) => {
    const { depot, courier, proxy, offered } = await ends();
    const [huge, middling, small] = await Promise.all([40 * MIB, MIB, 100].map((size) => offered(size)));
    const move = async ({ source }) => {
      if (way === 'down') return (await courier.fetch(source)).path;
      await courier.send(source);
      return depot.store.claim(source)!.path;
    };
    proxy.delayMs = 1;
    const moving = move(huge);
    await until(() => proxy.bytes[way] > MIB);
    await Promise.all([move(small), move(middling)]);
    expect(proxy.bytes[way]).toBeLessThan(25 * MIB);
    expect(depot.traffic.remainingBytes).toBeGreaterThan(10 * MIB);
    for (const bytes of [25 * MIB, 32 * MIB]) {
      await until(() => proxy.bytes[way] > bytes);
      proxy.cut();
    }
    proxy.heal();
    expect(holds(await moving, huge.bytes)).toBe(true);
    expect(proxy.bytes[way]).toBeLessThan(58 * MIB);
  },
);

test('a silent connection is replaced, and a link that stays silent ends in an error', async () => {
  const { courier, proxy, offered } = await ends({ secondMs: 10 });
  const [first, second] = [await offered(10), await offered(10)];
  proxy.blackHole();
  await expect(courier.fetch(first.source)).rejects.toMatchObject({
    kind: 'stalled',
    message: 'The link to the coordinator has moved nothing for 120 s: it does not answer.',
  });
  const { connections } = proxy;
  const fetching = courier.fetch(second.source);
  await until(() => proxy.connections > connections);
  proxy.heal();
  expect(holds((await fetching).path, second.bytes)).toBe(true);
});

test('a source that is gone, changed or withdrawn has its own error, and leaves nothing behind', async () => {
  const { depot, courier, offered, root } = await ends();
  for (const size of [10, 2 * MIB]) {
    const damages = [
      ['missing', (path) => rmSync(path)],
      ['changed', (path) => writeFileSync(path, randomBytes(size))],
      ['changed', (path) => writeFileSync(path, 'short')],
      ['changed', (path) => appendFileSync(path, '!')],
    ] as const;
    for (const [kind, damage] of damages) {
      const { source } = await offered(size);
      damage(source.path);
      await expect(courier.fetch(source)).rejects.toMatchObject({ kind });
      await expect(courier.send(source)).rejects.toMatchObject({ kind });
      expect(depot.store.claim(source)).toBeUndefined();
    }
    const { source, withdraw } = await offered(size);
    withdraw();
    await expect(courier.fetch(source)).rejects.toMatchObject({ kind: 'unknown' });
  }
  expect(readdirSync(join(root, 'files'))).toEqual([]);
  await until(() => draftsOf(depot).length === 0);
});

test('of two files that had the same content, the unchanged one is sent', async () => {
  const { courier, offered } = await ends();
  const first = await offered(10);
  await offered(10, first.bytes);
  writeFileSync(first.path, 'edited');
  expect(holds((await courier.fetch(first.source)).path, first.bytes)).toBe(true);
});

test('a transfer survives the deletion of the cache, and a restart of the coordinator', async () => {
  const { coordinator, courier, proxy, offered, root } = await ends();
  const { source, bytes } = await offered(8 * MIB);
  proxy.delayMs = 1;
  const fetching = courier.fetch(source);
  await until(() => proxy.bytes.down > 2 * MIB);
  rmSync(root, { recursive: true });
  expect(holds((await fetching).path, bytes)).toBe(true);

  const sending = courier.send(source);
  await until(() => proxy.bytes.up > 3 * MIB);
  for (const stream of coordinator.depot.streams) stream.close();
  coordinator.depot = new Depot();
  coordinator.depot.store.keepIn(folder());
  await sending;
  expect(holds(coordinator.depot.store.claim(source)!.path, bytes)).toBe(true);
});

test('a result stays until its last claim ends, even if that races its next upload', async () => {
  const { depot, courier, fileOf } = await ends();
  const { source, bytes } = await fileOf(2 * MIB);
  await courier.send(source);
  const first = depot.store.claim(source)!;
  await courier.send(source);
  first.release();
  const second = depot.store.claim(source)!;
  expect(holds((await courier.fetch(source)).path, bytes)).toBe(true);

  const restarted = new Depot();
  restarted.store.keepIn(dirname(second.path));
  expect(restarted.store.claim(source)?.path).toBe(second.path);
  expect(restarted.store.claim({ ...source, size: 1 })).toBeUndefined();
  expect(restarted.store.claim({ ...source, hash: `drafts/../${source.hash}` })).toBeUndefined();
  second.release();
  expect(existsSync(second.path)).toBe(false);
});

test('an upload that is given up leaves no draft', async () => {
  const { depot, courier, proxy, fileOf } = await ends();
  const { source } = await fileOf(16 * MIB);
  const stop = new AbortController();
  proxy.delayMs = 1;
  const sending = courier.send(source, { signal: stop.signal });
  await until(() => draftsOf(depot).length === 1);
  stop.abort(new Error('cancelled'));
  await expect(sending).rejects.toThrow('cancelled');
  await until(() => draftsOf(depot).length === 0 && depot.traffic.remainingBytes === 0);
});
