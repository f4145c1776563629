import { expect, test } from 'vitest';
import { clusterOf, poolOf } from '../../support/pools.js';
import { startAgent, TOKEN, until } from '../../support/processes.js';
import { proxyTo } from '../../support/proxy.js';
import { traceOf } from '../../support/trace.js';

const MIB = 1024 * 1024;

async function link(agentTimeoutMs) {
  const trace = traceOf();
  const pool = await poolOf(
    `${trace.prelude}
    export const measure = (bytes) => bytes.length;
    export async function make(size) { note('making'); await opened('make'); return Buffer.alloc(size, 7); }
    export function heed() { note('heeding'); return new Promise((resolve) => { this.signal.onabort = () => resolve(note('aborted')); }); }`,
    { workers: 0, listen: '127.0.0.1:0', token: TOKEN, agentTimeoutMs, crashRetries: 0, concurrency: 2 },
  );
  const proxy = await proxyTo(pool.address as string);
  startAgent(proxy.address);
  await pool.waitForWorkers(1);
  return { trace, pool, proxy };
}

test('megabytes of a result travel without waiting for the return path', async () => {
  const { trace, pool, proxy } = await link(120_000);
  const task = pool.apply('make', [4 * MIB]);
  await trace.noted('making');
  const { connections } = proxy;
  proxy.hold('down');
  trace.open('make');
  expect((await task).length).toBe(4 * MIB);
  // The one more is a bulk connection, whose handshake is held up.
  expect(proxy.connections).toBe(connections + 1);
  proxy.heal();
});

test('large values cross in both directions at once', async () => {
  const { pool } = await clusterOf('export const echo = (bytes) => bytes;', [['--workers', '2']]);
  for (const values of [Array(4).fill(Buffer.alloc(8 * MIB, 1)), Array(32).fill(Buffer.alloc(MIB, 2))])
    expect((await pool.map('echo', values)).every((echo) => echo.equals(values[0]))).toBe(true);
});

test('a link that breaks under the same value again and again ends in a loss that names it', async () => {
  const { trace, pool, proxy } = await link(2000);
  trace.open('make');
  proxy.mostBytes = MIB;
  const failure = { kind: 'lost', message: expect.stringContaining('made no progress') };
  await expect(pool.apply('measure', [Buffer.alloc(2 * MIB)])).rejects.toMatchObject(failure);
  await expect(pool.apply('make', [2 * MIB])).rejects.toMatchObject(failure);
  expect(await pool.apply('measure', ['small'])).toBe(5);
});

test('an agent that hears but is not heard is made to dial again before it is lost', async () => {
  const { pool, proxy } = await link(6000);
  const { connections } = proxy;
  proxy.deafen('up');
  expect(await pool.apply('measure', ['small'])).toBe(5);
  expect(proxy.connections).toBe(connections + 2);
});

test('a cancel overtakes a large argument', async () => {
  const { trace, pool, proxy } = await link(120_000);
  const heeding = pool.apply('heed');
  await trace.noted('heeding');
  proxy.delayMs = 5;
  const large = pool.apply('measure', [Buffer.alloc(64 * MIB)]);
  await until(() => proxy.bytes.down > MIB);
  heeding.cancel();
  await trace.noted('aborted');
  expect(proxy.bytes.down).toBeLessThan(32 * MIB);
  proxy.heal();
  expect(await large).toBe(64 * MIB);
});

test('values that take longer than agentTimeoutMs to cross do not lose the agent', async () => {
  const { trace, pool, proxy } = await link(3000);
  trace.open('make');
  // At least 192 chunks each way, and so 3.8 seconds.
  proxy.delayMs = 20;
  const [made, measured] = await Promise.all([
    pool.apply('make', [12 * MIB]),
    pool.apply('measure', [Buffer.alloc(12 * MIB)]),
  ]);
  expect([made.length, measured]).toEqual([12 * MIB, 12 * MIB]);
});

test('a large value whose connection is cut arrives whole', async () => {
  // A reset in the middle of a write may reach gRPC as no error at all. Then it is the silence that tells.
  const { trace, pool, proxy } = await link(15_000);
  trace.open('make');
  proxy.delayMs = 5;
  const task = pool.apply('make', [16 * MIB]);
  await until(() => proxy.bytes.up > MIB);
  proxy.cut();
  proxy.heal();
  expect(Buffer.alloc(16 * MIB, 7).equals(await task)).toBe(true);
  expect(trace.notes('making')).toHaveLength(1);
});
