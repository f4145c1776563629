// Full disks, kills and restarts in the middle of a transfer. A small disk is a tmpfs in a mount namespace of its own.
import { randomBytes } from 'node:crypto';
import { closeSync, existsSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { file } from 'warmpool';
import { failure, TASKS, text } from '../coordinator/files/tasks.js';
import { poolOf } from '../support/pools.js';
import { CLI, folder, freePort, project, start, startAgent, TOKEN, until } from '../support/processes.js';
import { proxyTo } from '../support/proxy.js';

const MIB = 1 << 20;
const LARGE = randomBytes(12 * MIB);
const isLarge = (path) => readFileSync(path).equals(LARGE);
const ownDisk = () => ({ env: { XDG_CACHE_HOME: folder(), TMPDIR: folder() } });
const listening = () =>
  poolOf(TASKS, { workers: 0, listen: '127.0.0.1:0', token: TOKEN, agentTimeoutMs: 5000 });

/** Runs Node.js where the folder that `variable` names holds only so much. */
function startOnSmallDisk(variable, mib, args, cwd = folder()) {
  const script = `mount -t tmpfs -o size=${mib}m tmpfs "$${variable}" && exec "$@"`;
  const command = ['--map-root-user', '--mount', 'sh', '-c', script, 'sh', process.execPath, ...args];
  return start(command, { ...ownDisk(), cwd, node: 'unshare' });
}

test('an agent with a full disk gives the task back, and goes on with what fits', async () => {
  const dir = folder({ large: LARGE, small: 'small' });
  const pool = await listening();
  startOnSmallDisk('XDG_CACHE_HOME', 4, [CLI, 'agent', pool.address, '--workers', '1', '--name', 'full']);
  await pool.waitForWorkers(1);
  const large = pool.apply('where', [file(join(dir, 'large'))], { crashRetries: 0 });
  const pinned = await failure(pool.broadcast('where', [file(join(dir, 'large'))]));
  expect(pinned).toMatchObject({
    kind: 'encoding',
    message: expect.stringMatching(/on agent full.* is full/),
  });
  expect(await pool.apply('where', [file(join(dir, 'small'))])).toBe('full');
  // The result does not fit into its cache either, and still arrives.
  expect(isLarge((await pool.apply('write', [LARGE])).path)).toBe(true);
  expect(large.state).toBe('pending');
  startAgent(pool.address, ['--name', 'roomy'], ownDisk());
  expect(await large).toBe('roomy');
});

test('a full disk at the coordinator fails the task or the saveAs, and leaves no part of a file', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const dir = project({
    'tasks.ts': TASKS,
    large: LARGE,
    'job.js': `
      import { readdirSync, readFileSync } from 'node:fs';
      import { createPool, file } from 'warmpool';
      const pool = await createPool('./tasks.ts', { workers: 0, listen: '${listen}' });
      const target = process.env.TMPDIR + '/out/saved';
      const { kind, message } = await pool.apply('copy', [file('large')]).catch((error) => error);
      await (await pool.apply('write', ['fits'])).saveAs(target);
      const { code } = await file('large').saveAs(target).catch((error) => error);
      console.log(JSON.stringify({ kind, message, code, saved: readFileSync(target, 'utf8'), beside: readdirSync(process.env.TMPDIR + '/out') }));
      await pool.close();`,
  });
  startAgent(listen, [], ownDisk());
  const { stdout, stderr } = await startOnSmallDisk('TMPDIR', 4, ['job.js'], dir).ended;
  expect(JSON.parse(stdout || JSON.stringify(stderr))).toEqual({
    kind: 'encoding',
    message: expect.stringMatching(/could not be stored at the coordinator.* is full/),
    code: 'ENOSPC',
    saved: 'fits',
    beside: ['saved'],
  });
});

test('a file that changes on its way fails its task, and agents killed in mid-transfer leave no part behind', async () => {
  const dir = folder({ large: LARGE, changing: randomBytes(24 * MIB) });
  const pool = await listening();
  const link = await proxyTo(pool.address);
  const disk = ownDisk();
  let agent = startAgent(link.address, [], disk);
  await pool.waitForWorkers(1);
  const midway = async (direction) => {
    const before = link.bytes[direction];
    await until(() => link.bytes[direction] > before + 2 * MIB);
  };

  link.delayMs = 3;
  const changing = failure(pool.apply('where', [file(join(dir, 'changing'))]));
  await midway('down');
  const fd = openSync(join(dir, 'changing'), 'r+');
  writeSync(fd, 'other bytes', 23 * MIB);
  closeSync(fd);
  expect(await changing).toMatchObject({
    kind: 'encoding',
    message: expect.stringContaining('changed while it was being sent'),
  });

  const copying = pool.apply('copy', [file(join(dir, 'large'))], { crashRetries: 5 });
  for (const direction of ['down', 'up']) {
    await midway(direction);
    agent.child.kill('SIGKILL');
    agent = startAgent(link.address, [], disk);
  }
  link.heal();
  const copy = await copying;
  agent.child.kill('SIGKILL');
  expect(isLarge(copy.path)).toBe(true);
});

test('a program killed while a result is on its way gets it whole after a restart, from the same attempt', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const dir = project({
    'tasks.ts': `${TASKS} export function once(ref, log) { writeFileSync(log, 'ran', { flag: 'a' }); return copy.call(this, ref); }`,
    large: LARGE,
    'job.js': `
      import { resolve } from 'node:path';
      import { createPool, file } from 'warmpool';
      const pool = await createPool('./tasks.ts', { workers: 0, listen: '${listen}', journal: 'journal' });
      const copy = await pool.apply('once', [file('large'), resolve('log')], { crashRetries: 0 });
      await copy.saveAs(process.argv[2]);
      await pool.close();`,
  });
  const run = (target) => start(['job.js', target], { cwd: dir, ...ownDisk() });
  const link = await proxyTo(listen);
  const agent = startAgent(link.address, [], ownDisk());
  const first = run('first');
  await until(() => existsSync(join(dir, 'log')) && (link.delayMs = 3));
  await until(() => link.bytes.up > 2 * MIB);
  first.child.kill('SIGKILL');
  link.heal();
  expect(await run('second').ended).toMatchObject({ code: 0 });
  agent.child.kill('SIGKILL');
  expect(await run('third').ended).toMatchObject({ code: 0 });
  expect([text(join(dir, 'log')), existsSync(join(dir, 'first'))]).toEqual(['ran', false]);
  expect([isLarge(join(dir, 'second')), isLarge(join(dir, 'third'))]).toEqual([true, true]);
});
