// The code of a running pool, on real workers and a real agent.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, project, start, startAgent, startCli, until } from '../../support/processes.js';

/** For each line of its input, it has both workers replaced, and runs that task on them. The agent's answer is first. */
const JOB = `import { createInterface } from 'node:readline';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { createPool } from 'warmpool';
  const pool = await createPool('tasks.js', { workers: 1, listen: '127.0.0.1:0', files: ['data.txt'] });
  console.log(pool.address);
  const ready = new Set();
  pool.on('worker', ({ state, worker }) => state === 'ready' && ready.add(worker.pid));
  const twoReady = async () => { while (ready.size < 2) await sleep(5); };
  for await (const name of createInterface({ input: process.stdin })) {
    await twoReady();
    for (const pid of ready) process.kill(pid, 'SIGKILL');
    ready.clear();
    await twoReady();
    const inOrder = (all) => all.sort((a, b) => a.worker.agent.localeCompare(b.worker.agent)).map(({ value }) => value);
    console.log(JSON.stringify(await pool.broadcast(name).then(inOrder, (error) => error.message)));
  }
  await pool.close();`;

test('conditions hold, advice is given, deleted caches are filled again, and an edit is reported once', async () => {
  const cwd = project({
    'job.js': JOB,
    'data.txt': 'data',
    'node_modules/dual/package.json': '{"exports":{"development":"./dev.js","default":"./prod.js"}}',
    'node_modules/dual/dev.js': `module.exports = 'dev';`,
    'node_modules/dual/prod.js': `module.exports = 'prod';`,
    'node_modules/late/index.js': `module.exports = 'late';`,
    'tasks.js': `import { readFileSync } from 'node:fs'; import dual from 'dual';
      export const read = () => dual + ' ' + readFileSync(new URL('data.txt', import.meta.url));
      export const late = async () => (await import(['la', 'te'].join(''))).default;`,
  });
  const caches = [folder(), folder()];
  const job = start(['--conditions=development', 'job.js'], { cwd, env: { XDG_CACHE_HOME: caches[0] } });
  const lines = () => job.stdout.split('\n').slice(0, -1);
  async function ask(name) {
    const count = lines().length;
    job.child.stdin.write(`${name}\n`);
    return JSON.parse(await until(() => lines()[count]));
  }
  startAgent(await until(() => lines()[0]), ['--name', 'far'], { env: { XDG_CACHE_HOME: caches[1] } });

  expect(await ask('late')).toMatch(/has 'late'.*`packages`/);
  for (const cache of caches) rmSync(join(cache, 'warmpool'), { recursive: true, maxRetries: 5 });
  expect(await ask('read')).toEqual(['dev data', 'dev data']);
  expect(job.stderr).toBe('');

  writeFileSync(join(cwd, 'node_modules/dual/dev.js'), `module.exports = 'edited';`);
  expect(await ask('read')).toEqual(['dev data', 'edited data']);
  await until(() => job.stderr);
  job.child.stdin.end();
  expect(await job.ended).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^[^\n]*dual\/dev\.js has changed[^\n]*\n$/),
  });
});

test.for([
  [true, /^[^\n]*tsconfig\.json sets emitDecoratorMetadata, but .*job\.ts[^\n]*\n$/],
  [false, /^$/],
])('with emitDecoratorMetadata %s, decorators warn or do not', async ([asked, stderr]) => {
  const cwd = folder({
    'base.json': `{ /* "a" */ "compilerOptions": { "experimentalDecorators": true, "emitDecoratorMetadata": ${asked}, }, }`,
    'tsconfig.json': '{ "extends": "./base" } // b',
    'job.ts': 'const mark = () => {}; class A { @mark b: string = ""; } console.log(A.name);',
  });
  expect(await startCli(['run', 'job.ts'], { cwd }).ended).toMatchObject({
    stdout: 'A\n',
    stderr: expect.stringMatching(stderr),
  });
});
