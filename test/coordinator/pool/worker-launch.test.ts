import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createPool } from 'warmpool';
import { CLI, freePort, project, start, startAgent } from '../../support/processes.js';

test('variables and Node.js flags reach local workers and agents, and are neither logged nor stored', async () => {
  const dir = project({
    'tasks.js': `import { getHeapStatistics } from 'node:v8';
      export function look() {
        const { OWN, BOTH, FLAG, AGENTS } = process.env;
        return { OWN, BOTH, FLAG, AGENTS, secret: process.env.SECRET.length, gc: typeof gc, execArgv: process.execArgv,
          heapGb: Math.floor(getHeapStatistics().heap_size_limit / 1000 / 2 ** 20) };
      }`,
    'job.js': `import { createPool } from 'warmpool';
      const pool = await createPool('tasks.js', { env: { OWN: undefined, BOTH: 'option', AGENTS: 'option' } });
      await pool.waitForWorkers(2);
      await pool.apply('look');
      for (const { value } of await pool.broadcast('look')) console.log(JSON.stringify(value));
      await pool.close();`,
  });
  const address = `127.0.0.1:${await freePort()}`;
  const agent = startAgent(address, ['--once', '--worker-env', 'AGENTS=agent']);
  const flags = ['--listen', address, '--workers', '1', '--journal', 'journal'];
  const variables = ['BOTH=flag', 'FLAG=a=b', 'SECRET', 'ABSENT'].flatMap((each) => ['--env', each]);
  const { code, stdout, stderr } = await start(
    ['--max_old_space_size=9000', '-C', 'one', '--no-warnings', CLI, 'run', 'job.js', ...flags, ...variables],
    { cwd: dir, env: { OWN: 'own', SECRET: 'hush-hush', NODE_OPTIONS: '--expose-gc --conditions "two"' } },
  ).ended;
  expect(code, stderr).toBe(0);
  const execArgv = ['--expose-gc', '--conditions=two', '--max-old-space-size=9000', '--conditions=one'];
  const both = { OWN: 'own', BOTH: 'flag', FLAG: 'a=b', secret: 9, gc: 'function', execArgv, heapGb: 9 };
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual([
    { ...both, AGENTS: 'option' },
    { ...both, AGENTS: 'agent' },
  ]);
  expect(stderr).toContain('env names ABSENT, which this program does not have');
  const stored = readdirSync(join(dir, 'journal'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'latin1'));
  expect([stderr, (await agent.ended).stderr, ...stored].join()).not.toContain('hush-hush');
});

test('a bad env is refused without showing it, and a bad flag fails the set-up in the words of Node.js', async () => {
  const module = join(project({ 'tasks.js': 'export function nothing() {}' }), 'tasks.js');
  await expect(createPool(module, { env: { KEY: 'hush', PORT: 80 } as never })).rejects.toThrow(
    /^env must be (?!.*hush)/,
  );
  await using pool = await createPool(module, { workers: 1, execArgv: ['--no-such-flag'] });
  await expect(pool.apply('nothing')).rejects.toMatchObject({
    kind: 'setup',
    message: expect.stringContaining('bad option: --no-such-flag'),
  });
});

const SELF = `import { setTimeout as sleep } from 'node:timers/promises';
  import { createPool } from 'warmpool';
  const poolOnSelf = () => createPool(import.meta.url, { workers: 1, crashRetries: 0 });
  export const wait = () => sleep(60_000);
  export const double = (n) => 2 * n;
  async function main() {
    const pool = await poolOnSelf();
    await pool.apply('wait');
  }`;

test.for([
  ['as it loads', 'await main();'],
  ['as it loads', 'sleep(100).then(main);'],
  ['in its setup', 'export const setup = main; if (!process.env.WARMPOOL_WORKER_ID) await main();'],
])('a module that makes a pool on itself %s is refused with advice: %s', async ([when, ending]) => {
  const { code, stderr } = await start(['self.js'], { cwd: project({ 'self.js': `${SELF}\n${ending}` }) })
    .ended;
  expect(code).toBe(1);
  expect(stderr).toContain(`calls createPool on itself ${when}`);
  expect(stderr).toContain('Move the tasks to a file of their own');
});

test('a task may make a pool on its own module', async () => {
  const ending = `export async function nest(depth) {
      const pool = await poolOnSelf();
      try { return await (depth > 0 ? pool.apply('nest', [depth - 1]) : pool.apply('double', [21])); }
      finally { await pool.close(); }
    }
    if (!process.env.WARMPOOL_WORKER_ID) console.log(await nest(2));`;
  const cwd = project({ 'self.js': `${SELF}\n${ending}` });
  expect(await start(['self.js'], { cwd }).ended).toMatchObject({ code: 0, stdout: '42\n' });
});
