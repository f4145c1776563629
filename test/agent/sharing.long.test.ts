import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createPool, type PoolOptions } from 'warmpool';
import { poolOf } from '../support/pools.js';
import {
  folder,
  freePort,
  project,
  start,
  startAgent,
  startCli,
  TOKEN,
  until,
} from '../support/processes.js';
import { traceOf } from '../support/trace.js';

/** Each task notes when it takes and leaves its cores. A pool's `data` is its name and its `cpus`. */
function sharedTasks() {
  const trace = traceOf();
  const source = `${trace.prelude}
    export function setup([name]) { note('life', 'up', name); }
    export function teardown() { note('life', 'down', this.data[0]); }
    export async function work(ms) {
      note('cores', this.data[1]);
      await new Promise((wake) => setTimeout(wake, ms));
      note('cores', -this.data[1]);
    }
    export async function take() { return this.queue('items').get(); }
    export const gpu = () => process.env.CUDA_VISIBLE_DEVICES;`;
  const mostCores = () => {
    let cores = 0;
    return Math.max(...trace.notes('cores').map((change) => (cores += Number(change))));
  };
  return { trace, source, mostCores };
}

async function sharedAgent(flags: string[]) {
  const listen = `127.0.0.1:${await freePort()}`;
  const tasks = sharedTasks();
  const open = (name, options: PoolOptions = {}) =>
    poolOf(tasks.source, {
      name,
      workers: 0,
      listen,
      token: TOKEN,
      data: [name, options.resources?.cpus ?? 1],
      ...options,
    });
  return { ...tasks, open, listen, agent: startAgent(listen, flags) };
}

/** Keeps a pool busy until the returned function is called. */
function stream(pool) {
  let going = true;
  const loops = Array.from({ length: 8 }, async () => {
    while (going) await pool.apply('work', [10]);
  });
  return () => {
    going = false;
    return Promise.all(loops);
  };
}

test('pools share an agent’s cores: none starves, none deadlocks, and no backend starts twice', async () => {
  const { open, trace, mostCores } = await sharedAgent(['--workers', '2']);
  const narrow = await open('narrow');
  const stop = stream(narrow);
  await trace.noted('cores', 8);
  const wide = await open('wide', { resources: { cpus: 2 } });
  await wide.map('work', [10, 10, 10, 10]);
  await stop();

  // Its readers would hold both cores, and wait for what only the other pool can make.
  const readers = [narrow.apply('take'), narrow.apply('take')];
  await until(() => narrow.status().tasks.running === 2);
  await wide.apply('work', [1]);
  await wide.close();
  for (const item of [1, 2]) await narrow.queue('items').put(item);
  expect(new Set(await Promise.all(readers))).toEqual(new Set([1, 2]));

  expect(mostCores()).toBe(2);
  expect(trace.notes('life').sort()).toEqual(['down wide', 'up narrow', 'up narrow', 'up wide']);
});

test('memory and GPUs are held while a worker lives, and a pool that fits nowhere says so', async () => {
  const { open, trace } = await sharedAgent(['--workers', '8', '--memory', '1G', '--gpus', '2,5']);
  const halves = await open('halves', { resources: { gpus: 0.5 } });
  await halves.waitForWorkers(4);
  expect((await halves.broadcast('gpu')).map(({ value }) => String(value)).sort()).toEqual([
    '2',
    '2',
    '5',
    '5',
  ]);

  const resources = { memoryMb: 1024 };
  const [first, second] = await Promise.all([open('first', { resources }), open('second', { resources })]);
  const stop = stream(first);
  await trace.noted('cores', 2);
  await second.apply('work', [1]);
  await stop();
  const lives = trace.notes('life').filter((note) => !note.endsWith('halves'));
  expect(lives.map((note) => note.split(' ')[0]).join()).toMatch(/^up(,down,up){2,}(,down)?$/);

  const said = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => said.mockRestore());
  await open('huge', { resources: { memoryMb: 2000 } });
  await until(() => said.mock.calls.length > 0);
  expect(said.mock.calls.join()).toMatch(/fits on no agent.* needs memoryMb: 2000, and there are 1024/);
});

test('a program that dies gives way to another on the same agent', async () => {
  const { source, trace } = sharedTasks();
  const options = { workers: 0, data: ['dead', 1], resources: { memoryMb: 500 }, agentTimeoutMs: 3000 };
  const cwd = project({
    'tasks.js': source,
    'job.js': `import { createPool } from 'warmpool';
      const pool = await createPool('tasks.js', { ...${JSON.stringify(options)}, listen: process.argv[2], journal: 'journal' });
      await pool.waitForWorkers(1);
      await pool.broadcast('work', [1]);
      process.kill(process.pid, 'SIGKILL');`,
  });
  const address = `127.0.0.1:${await freePort()}`;
  const program = start(['job.js', address], { cwd });
  const pool = await poolOf(source, {
    ...options,
    data: ['alive', 1],
    listen: '127.0.0.1:0',
    token: TOKEN,
    lazy: true,
    agentTimeoutMs: 15_000,
  });
  startCli(['agent', address, pool.address as string, '--workers', '1', '--memory', '500'], {
    cwd: folder(),
  });
  expect((await program.ended).signal).toBe('SIGKILL');
  await pool.apply('work', [1]);
  expect(trace.notes('life')).toEqual(['up dead', 'down dead', 'up alive']);
});

test('maxWorkers counts local workers first, and passes a leaving agent’s part on', async () => {
  const pool = await poolOf('export function nothing() {}', {
    workers: 1,
    maxWorkers: 3,
    listen: '127.0.0.1:0',
    token: TOKEN,
  });
  const counts = () =>
    Object.fromEntries(pool.status().agents.map(({ name, workers }) => [name, workers.length]));
  const first = startAgent(pool.address as string, ['--name', 'first', '--workers', '4']);
  await pool.waitForWorkers(3);
  const joined = new Promise((resolve) => pool.on('agent', resolve));
  startAgent(pool.address as string, ['--name', 'second', '--workers', '4']);
  await joined;
  expect(counts()).toEqual({ local: 1, first: 2 });
  first.child.kill('SIGTERM');
  await until(() => counts().second);
  expect(counts()).toEqual({ local: 1, second: 2 });
});

test('a worker whose subprocess takes it above memoryMb is replaced after its task', async () => {
  const pool = await poolOf(
    `import { spawn } from 'node:child_process';
    import { once } from 'node:events';
    export const pid = () => process.pid;
    export async function grow() {
      const script = 'globalThis.kept = Buffer.alloc(300 << 20, 1); console.log(); setInterval(() => {}, 1e6)';
      await once(spawn(process.execPath, ['-e', script], { detached: true }).stdout, 'data');
      return process.pid;
    }`,
    { workers: 1, resources: { memoryMb: 250 } },
  );
  const grown = await pool.apply('grow');
  const next = await pool.apply('pid');
  expect(next).not.toBe(grown);
  expect(await pool.apply('pid')).toBe(next);
});

test('resources that are wrong, or that nothing could meet, are refused', async () => {
  const module = join(folder({ 'tasks.js': '' }), 'tasks.js');
  await expect(createPool(module, { resources: { gpus: 1.5 } })).rejects.toThrow(
    'gpus must be a whole number',
  );
  await expect(createPool(module, { resources: { cpu: 1 } as never })).rejects.toThrow('Did you mean cpus?');
  await expect(createPool(module, { resources: { cpus: 9999 } })).rejects.toThrow(
    /fits nowhere.* cpus: 9999, and there are \d/,
  );
});
