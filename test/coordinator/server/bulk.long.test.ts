import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { parseAddress } from '../../../shared/address.js';
import { bulkDialler } from '../../../shared/bulk/dial.js';
import { replies } from '../../../shared/content/heads.js';
import { issue } from '../../../shared/tls/certificates.js';
import { poolOf } from '../../support/pools.js';
import { startAgent, TOKEN, until } from '../../support/processes.js';
import { proxyTo } from '../../support/proxy.js';

const MIB = 1024 * 1024;
const LISTENING = { workers: 0, listen: '127.0.0.1:0', token: TOKEN };
const SOURCE = `export const echo = (value) => value;
  export function count(sizes) { sizes.forEach((size, index) => this.emit(Buffer.alloc(size, index))); }`;

async function link(options = {}) {
  const pool = await poolOf(SOURCE, { ...LISTENING, crashRetries: 0, ...options });
  const proxy = await proxyTo(pool.address as string);
  const agent = startAgent(proxy.address, ['--once']);
  await pool.waitForWorkers(1);
  const echoes = async (fill, size = 2 * MIB) =>
    (await pool.apply('echo', [Buffer.alloc(size, fill)])).equals(Buffer.alloc(size, fill));
  return { pool, proxy, agent, echoes };
}

/** Resolves once both ends use the bulk connection, which is then the proxy's latest. */
async function openBulk({ proxy, echoes }) {
  const { connections } = proxy;
  expect(await echoes(1)).toBe(true);
  await until(() => proxy.connections === connections + 1);
  for (const fill of [2, 3, 4]) expect(await echoes(fill)).toBe(true);
}

function answerTo(dial, targets) {
  const stream = dial(targets, { purpose: 'fetch', key: 'no such run' });
  onTestFinished(() => stream.close());
  return new Promise((resolve) =>
    stream.listen({
      heads: replies,
      received: ({ detail }) => resolve(detail),
      closed: () => resolve('none'),
    }),
  );
}

test('small values open no bulk connection, and large and small ones keep their order once it is open', async () => {
  const ends = await link();
  const { pool, proxy, agent } = ends;
  const { connections } = proxy;
  await pool.map('echo', Array(100).fill('small'));
  expect(proxy.connections).toBe(connections);
  // The first of these go by gRPC, and are overtaken by later ones.
  const sizes = Array.from({ length: 60 }, (_, index) => [3 * MIB, 1, 70_000, 10][index % 4]);
  const heard = [];
  await pool.apply('count', [sizes], { onEvent: (bytes) => void heard.push([bytes.length, bytes.at(-1)]) });
  expect(heard).toEqual(sizes.map((size, index) => [size, index]));
  expect(proxy.connections).toBe(connections + 1);
  await pool.close();
  expect(await agent.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('The run is over') });
  expect(agent.stderr).not.toContain('Reconnected');
});

test.each(['cut', 'silence'] as const)(
  'after a %s of the bulk connection alone, the link is made anew and nothing is lost',
  async (how) => {
    const ends = await link({ agentTimeoutMs: how === 'cut' ? 120_000 : 5000 });
    await openBulk(ends);
    ends.proxy.spoilLatest(how);
    expect(await ends.echoes(5)).toBe(true);
    await until(() => ends.agent.stderr.includes('Reconnected, with nothing lost'));
  },
);

test('a value that takes longer than agentTimeoutMs on the bulk connection keeps its link', async () => {
  const ends = await link({ agentTimeoutMs: 3000 });
  await openBulk(ends);
  // At least 80 chunks each way, and so 3.2 seconds.
  ends.proxy.delayMs = 40;
  expect(await ends.echoes(5, 5 * MIB)).toBe(true);
  expect(ends.agent.stderr).not.toContain('Reconnected');
});

test('without a bulk connection, gRPC carries everything', async () => {
  const { proxy, agent, echoes } = await link();
  proxy.mostConnections = proxy.connections;
  for (const fill of [1, 2, 3, 4]) expect(await echoes(fill)).toBe(true);
  expect(agent.stderr).not.toContain('Reconnected');
});

test('a bulk connection is served only between ends with the same token', async () => {
  const pool = await poolOf(SOURCE, LISTENING);
  const [right, wrong] = [TOKEN, 'another-token-for-tests-c41d08e6'].map((token) => issue(token, 'client'));
  const answer = (certificates) =>
    answerTo(bulkDialler(certificates), [parseAddress(pool.address as string, 'address')]);
  expect(await answer(right)).toBe('the pool is not open');
  for (const stranger of [
    { ...wrong, ca: right.ca },
    { ca: right.ca },
    { ...right, ca: wrong.ca },
    undefined,
  ])
    expect(await answer(stranger)).toBe('none');
});

test('of the addresses of a host, one that refuses is passed at once, and one that hangs up at the next try', async () => {
  const good = parseAddress((await poolOf(SOURCE, LISTENING)).address as string, 'address');
  const rude = createServer((socket) => socket.destroy()).listen(good.port, '127.0.0.2');
  onTestFinished(() => void rude.close());
  await once(rude, 'listening');
  const dial = bulkDialler(issue(TOKEN, 'client'));
  expect(await answerTo(dial, [{ ...good, host: '127.0.0.3' }, good])).toBe('the pool is not open');
  const targets = [{ ...good, host: '127.0.0.2' }, good];
  expect(await answerTo(dial, targets)).toBe('none');
  await until(async () => (await answerTo(dial, targets)) !== 'none');
  expect(await answerTo(dial, targets)).toBe('the pool is not open');
});
