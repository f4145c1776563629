// No fault leaves half a package that later loads.
import { createHash, randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, until } from '../support/processes.js';
import { proxyTo } from '../support/proxy.js';
import { bareAgent, listeningPool } from './bare.js';

const FILES = 2000;

/** A pool whose task gives the hash of all that a package of 20 MB holds. */
async function heavyPool() {
  const pieces = Array.from({ length: FILES }, () => randomBytes(10_000));
  const project = folder({
    ...Object.fromEntries(pieces.map((bytes, index) => [`node_modules/heavy/data/${index}`, bytes])),
    'node_modules/heavy/index.js': `const hash = require('crypto').createHash('sha256'), fs = require('fs');
      for (const name of fs.readdirSync(__dirname + '/data').sort((a, b) => a - b))
        hash.update(fs.readFileSync(__dirname + '/data/' + name));
      module.exports = hash.digest('hex');`,
    'tasks.cjs': `const hash = require('heavy'); exports.answer = () => hash;`,
  });
  const hash = createHash('sha256').update(Buffer.concat(pieces)).digest('hex');
  return { project, hash, pool: await listeningPool(join(project, 'tasks.cjs'), { setupTimeoutMs: 30_000 }) };
}

test('a transfer that is cut goes on, and the next agent on that cache is sent next to nothing', async () => {
  const { project, hash, pool } = await heavyPool();
  const [proxy, cache] = [await proxyTo(pool.address), folder()];
  proxy.delayMs = 5;
  bareAgent(proxy.address, project, { cache });
  for (const bytes of [2e6, 6e6]) {
    await until(() => proxy.bytes.down > bytes);
    proxy.cut();
  }
  proxy.heal();
  expect(await pool.apply('answer')).toBe(hash);
  const before = proxy.bytes.down;
  bareAgent(proxy.address, project, { cache });
  await pool.waitForWorkers(2);
  expect(proxy.bytes.down - before).toBeLessThan(50_000);
});

test('an agent that is killed while it unpacks leaves nothing that the next one trusts', async () => {
  const { project, hash, pool } = await heavyPool();
  const cache = folder();
  const unpacked = () => {
    try {
      return readdirSync(cache, { recursive: true, withFileTypes: true }).filter(({ parentPath }) =>
        parentPath.endsWith('/heavy/data'),
      ).length;
    } catch {
      return 0;
    }
  };
  const first = bareAgent(pool.address, project, { cache });
  await until(unpacked);
  first.child.kill('SIGKILL');
  await first.ended;
  expect(unpacked()).toBeLessThan(FILES);
  bareAgent(pool.address, project, { cache });
  expect(await pool.apply('answer')).toBe(hash);
});

test('agents that fill one cache at once all load the whole package', async () => {
  const { project, hash, pool } = await heavyPool();
  const cache = folder();
  for (let count = 0; count < 3; count++) bareAgent(pool.address, project, { cache });
  await pool.waitForWorkers(3);
  expect((await pool.broadcast('answer')).map(({ value }) => value)).toEqual([hash, hash, hash]);
});

test.for([
  ['the archive', '10m'],
  ['what it unpacks to', '30m'],
])('a disk too small for %s fails that agent’s set-up, and the others go on', async ([, disk]) => {
  const { project, hash, pool } = await heavyPool();
  bareAgent(pool.address, project, { disk });
  await expect(pool.apply('answer')).rejects.toThrow(/could not get the code.*(?:full|no space)/is);
  bareAgent(pool.address, project);
  await pool.waitForWorkers(1);
  expect(await pool.apply('answer')).toBe(hash);
});
