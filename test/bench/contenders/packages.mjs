// Each coordinator and each agent is a fresh process, and each agent has a cache of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { INSTALLED, LARGE, SMALL, setup } from '../../packages/install.mjs';
import { check, contend } from '../measure.mjs';

const CLI = fileURLToPath(new URL('../../../dist/cli.js', import.meta.url));
const PACKAGES = { small: SMALL, large: LARGE };

function start(args, cache, cwd) {
  return spawn(process.execPath, args, {
    cwd,
    env: { ...process.env, XDG_CACHE_HOME: cache },
    stdio: ['ignore', 'pipe', 'ignore'],
  });
}

/** Counts all that the coordinator sends, TLS included. */
async function meter(address) {
  const counted = { bytes: 0 };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(address.split(':')[1]), noDelay: true });
    far.on('data', (chunk) => (counted.bytes += chunk.length));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ])
      from.on('error', () => to.destroy()).pipe(to);
  }).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(counted, { address: `127.0.0.1:${server.address().port}` });
}

/** One run, whose task gives `edition`. The caches in `home` outlast it. */
async function runIn(home, size, count, edition) {
  writeFileSync(join(home, 'tasks.ts'), `export const edition = (): number => ${edition};`);
  const self = [fileURLToPath(import.meta.url), 'coordinate', size, count];
  const coordinator = start(self, join(home, 'coordinator'), home);
  const lines = createInterface({ input: coordinator.stdout })[Symbol.asyncIterator]();
  const agents = [];
  try {
    const link = await meter((await lines.next()).value);
    const args = [CLI, 'agent', link.address, '--workers=1', '--once'];
    for (let i = 0; i < count; i++) agents.push(start(args, join(home, `agent${i}`), tmpdir()));
    const ended = Promise.all([coordinator, ...agents].map((child) => once(child, 'exit')));
    const figures = JSON.parse((await lines.next()).value);
    check(figures.edition === edition, 'the edited task');
    await ended;
    return { ...figures, sentKb: link.bytes / 1000 };
  } finally {
    for (const child of [coordinator, ...agents]) child.kill('SIGKILL');
  }
}

async function inProject(use) {
  setup();
  const home = mkdtempSync(join(tmpdir(), 'warmpool-bench-'));
  symlinkSync(join(INSTALLED, 'node_modules'), join(home, 'node_modules'));
  try {
    return await use(home);
  } finally {
    rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  }
}

await contend({
  warm: () =>
    inProject(async (home) => {
      const cold = await runIn(home, 'large', 1, 1);
      check(cold.sentKb > 30_000, 'the packages were sent');
      const { createMs, firstMs, sentKb } = await runIn(home, 'large', 1, 2);
      return { value: createMs, firstMs, sentKb };
    }),

  memory: (size, count) => inProject(async (home) => (await runIn(home, size, Number(count), 1)).peakMb),

  async coordinate(size, count) {
    const { createPool } = await import(new URL('../../../dist/index.js', import.meta.url).href);
    const began = performance.now();
    const pool = await createPool('tasks.ts', {
      workers: 0,
      listen: '127.0.0.1:0',
      packages: PACKAGES[size],
    });
    const createMs = performance.now() - began;
    console.log(pool.address);
    await pool.waitForWorkers(Number(count), { timeoutMs: 300_000 });
    const edition = await pool.apply('edition');
    const firstMs = performance.now();
    await pool.close();
    return { edition, createMs, firstMs, peakMb: process.resourceUsage().maxRSS / 1024 };
  },
});
