// Files to agents and back. Each agent has a cache and a temporary folder of its own.
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { createPool, file } from '../../../dist/index.js';
import { delayedLink } from '../../support/delay.mjs';
import { firstByte, writeLarge } from '../large-file.mjs';
import { check, contend, seconds, WORKERS } from '../measure.mjs';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const root = mkdtempSync(join(tmpdir(), 'warmpool-bench-'));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));

function folder(name) {
  mkdirSync(join(root, name), { recursive: true });
  return join(root, name);
}
process.env.TMPDIR = folder('coordinator');

const direct = async (address) => ({ address, close: () => {} });

/** A link that counts the bytes that go out to agents. */
async function counting(address) {
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(address.split(':')[1]), noDelay: true });
    far.on('data', (chunk) => (link.sent += chunk.length));
    near.on('error', () => far.destroy()).pipe(far);
    far.on('error', () => near.destroy()).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const link = { address: `127.0.0.1:${server.address().port}`, sent: 0, close: () => server.close() };
  return link;
}

async function withAgents({ agents = 1, through = direct, flags = [], data }, action) {
  const pool = await createPool(path('../file-tasks.mjs'), { workers: 0, listen: '127.0.0.1:0', data });
  const link = await through(pool.address);
  const command = [
    path('../../../dist/cli.js'),
    'agent',
    link.address,
    '--workers',
    WORKERS,
    '--once',
    ...flags,
  ];
  const children = Array.from({ length: agents }, (_, index) => {
    const own = folder(`agent${index}`);
    return spawn(process.execPath, command, {
      stdio: 'ignore',
      env: { ...process.env, TMPDIR: own, XDG_CACHE_HOME: own },
    });
  });
  const exits = children.map((child) => once(child, 'exit'));
  try {
    await pool.waitForWorkers(agents * WORKERS, { timeoutMs: 300_000 });
    return await action(pool, link, children);
  } finally {
    await pool.terminate();
    for (const child of children) child.kill();
    await Promise.all(exits);
    link.close();
  }
}

function input(name, bytes) {
  writeFileSync(join(root, `${name}`), randomBytes(bytes).fill(0, 0, 1));
  return file(join(root, `${name}`));
}

const inputs = (count, bytes) => Array.from({ length: Number(count) }, (_, index) => input(index, bytes));

function checkAltered(output, times = 1) {
  check(firstByte(output.path) === times, 'a file');
  output[Symbol.dispose]();
}

const peakMb = (pid) => (/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] * 1024) / 1e6;

/** Files may go while `du` counts them, which it reports as a failure. */
async function diskMb(name) {
  const { stdout } = await promisify(execFile)('du', ['-sk', join(root, name)]).catch((error) => error);
  return (Number.parseInt(stdout, 10) * 1024) / 1e6;
}

await contend({
  /** MB a second over both ways, with all hashing and without the task's own copy. */
  large: (mb) =>
    withAgents({}, async (pool, _, [agent]) => {
      const large = file(writeLarge(join(root, 'large'), mb));
      const start = performance.now();
      const task = pool.apply('alter', [large]);
      const ended = task.then(() => performance.now());
      let slowestMs = 0;
      for (; task.state === 'pending'; await sleep(20))
        slowestMs = Math.max(slowestMs, 1000 * (await seconds(() => pool.apply('echo', [1]))));
      const { output, ms } = await task;
      checkAltered(output);
      const value = (2 * mb * 1000) / ((await ended) - start - ms);
      return { value, slowestMs, coordinatorMb: peakMb(process.pid), agentMb: peakMb(agent.pid) };
    }),

  /** How many times the model crosses for each of two agents, in a first run and in the next. */
  async model(mb) {
    const data = file(writeLarge(join(root, 'model'), mb));
    const run = () =>
      withAgents({ agents: 2, through: counting, data }, async (pool, link) => {
        for (const { value } of await pool.broadcast('modelSize')) check(value === mb * 1e6, 'the model');
        return Math.round((100 * link.sent) / (2 * mb * 1e6)) / 100;
      });
    return { value: await run(), next: await run() };
  },

  small: (count) =>
    withAgents({}, async (pool) => {
      const files = inputs(count, 20_000);
      return (
        count /
        (await seconds(() => pool.map('alter', files, { onItem: ({ output }) => checkAltered(output) })))
      );
    }),

  /** How many intermediate files go out again, in chains of three, two at a time on two agents. */
  chain: (count) =>
    withAgents({ agents: 2, through: counting }, async (pool, link) => {
      const bytes = 4e6;
      const files = inputs(count, bytes);
      const before = link.sent;
      const follow = async () => {
        for (let last = files.pop(); last; last = files.pop()) {
          for (let step = 0; step < 3; step++) last = (await pool.apply('alter', [last])).output;
          checkAltered(last, 3);
        }
      };
      await Promise.all([follow(), follow()]);
      return Math.floor((link.sent - before) / bytes) - count;
    }),

  /** From the first submission to the last result, whose file is as large as the input. */
  busy: (count) =>
    withAgents({ through: (address) => delayedLink(address, 50) }, async (pool) => {
      const files = inputs(count, 1e6);
      const onItem = ({ output }) => checkAltered(output);
      const took = await seconds(() =>
        pool.starmap(
          'alter',
          files.map((each) => [each, 200]),
          { onItem },
        ),
      );
      return (100 * count * 0.2) / (WORKERS * took);
    }),

  /** The most disk that each end uses, for a program that saves each result and disposes of none. */
  disk: (count) =>
    withAgents({ flags: ['--cache-size', '100MB'] }, async (pool) => {
      function* photos() {
        for (let index = 0; index < count; index++) yield input(index, 20_000);
      }
      const peaks = { value: 0, agentMb: 0 };
      let done = 0;
      const sampling = (async () => {
        for (; done < count; await sleep(2000)) {
          peaks.value = Math.max(peaks.value, await diskMb('coordinator'));
          peaks.agentMb = Math.max(peaks.agentMb, await diskMb('agent0'));
        }
      })();
      for await (const { output } of pool.imapUnordered('alter', photos())) {
        check(firstByte(await output.saveAs(join(root, output.name))) === 1, 'a file');
        rmSync(join(root, output.name));
        done++;
      }
      await sampling;
      return peaks;
    }),
});
