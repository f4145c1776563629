import { join } from 'node:path';
import { expect, test } from 'vitest';
import { poolOf } from '../support/pools.js';
import { folder, startAgent, startCli, TOKEN } from '../support/processes.js';
import { proxyTo } from '../support/proxy.js';

test('with lookups of 11 s an agent joins, returns in time after a cut, and status answers', async () => {
  const dir = folder({
    'slow.cjs': `require('node:dns').promises.lookup = () =>
      new Promise((resolve) => setTimeout(resolve, 11_000, [{ address: '127.0.0.1', family: 4 }]));`,
  });
  const env = { NODE_OPTIONS: `--require ${join(dir, 'slow.cjs')}` };
  const options = { workers: 0, listen: '127.0.0.1:0', token: TOKEN, agentTimeoutMs: 5000 };
  const pool = await poolOf('export const pid = () => process.pid;', options);
  const proxy = await proxyTo(pool.address as string);
  const address = proxy.address.replace('127.0.0.1', 'localhost');
  startAgent(address, [], { env });
  expect((await startCli(['status', address], { env }).ended).code).toBe(0);
  const pid = await pool.apply('pid');
  proxy.cut();
  expect(await pool.apply('pid')).toBe(pid);
});
