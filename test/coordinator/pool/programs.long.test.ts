import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, project, start, until } from '../../support/processes.js';
import { program, TASKS } from './tasks.js';

test('a program without close finishes its work, tears down and exits', async () => {
  const tasks = `${TASKS} export const teardown = () => console.log('torn down');`;
  const [busy, unused] = await Promise.all([
    program(
      `pool.apply('add', [1, 2], { onResult: (n) => pool.apply('print', ['stdout', n + '\\n']) });`,
      {},
      tasks,
    ).ended,
    program('').ended,
  ]);
  expect(busy).toMatchObject({ code: 0, stdout: '3\ntorn down\n', stderr: '' });
  expect(unused).toMatchObject({ code: 0, stdout: '', stderr: '' });
});

test('failures that nobody saw are printed once, and the exit code is 1', async () => {
  const watch = `process.on('unhandledRejection', () => console.log('unhandled'));`;
  const [unseen, ownCode, caught] = await Promise.all([
    program(`${watch} pool.apply('fail', ['nobody looked']);`).ended,
    program(`pool.apply('fail', ['nobody looked']); await pool.idle(); process.exit(7);`).ended,
    program(`pool.apply('fail', ['x']); await pool.close().catch((error) => console.log(error.name));`).ended,
  ]);
  expect(unseen).toMatchObject({ code: 1, stdout: '' });
  expect(unseen.stderr).toMatch(/1 failure was not handled[\s\S]*RangeError: nobody looked\n.*tasks\.js:6/);
  expect(ownCode).toMatchObject({ code: 7, stderr: expect.stringContaining('nobody looked') });
  expect(caught).toMatchObject({ code: 0, stdout: 'AggregateError\n', stderr: '' });
});

test('a pool that listens holds the process open until it is closed', async () => {
  const { code, stdout } = await program(
    `setTimeout(() => { console.log('still here'); pool.close(); }, 500).unref();`,
    { listen: '127.0.0.1:0', workers: 0 },
  ).ended;
  expect([code, stdout]).toEqual([0, 'still here\n']);
});

test('what tasks print arrives in whole lines on the same stream, unless there is a listener', async () => {
  const tasks = `export function chatter(mark) {
    for (let line = 0; line < 200; line++) {
      for (let part = 0; part < 5; part++) process.stdout.write(mark.repeat(200));
      process.stdout.write('\\n');
    }
    console.error('done ' + mark);
  }`;
  const body = `await pool.map('chatter', ['é', 'b', 'c', 'd']); await pool.close();`;
  const [printed, heard] = await Promise.all([
    program(body, { workers: 2 }, tasks).ended,
    program(`let n = 0; pool.on('log', () => n++); ${body} console.log(n);`, {}, tasks).ended,
  ]);
  const lines = printed.stdout.trimEnd().split('\n');
  expect(lines).toHaveLength(800);
  expect(lines.filter((line) => line !== line[0].repeat(1000))).toEqual([]);
  expect(printed.stderr.trimEnd().split('\n').sort()).toEqual(['done b', 'done c', 'done d', 'done é']);
  expect(heard).toMatchObject({ stdout: '804\n', stderr: '' });
});

test('a task prints only a bounded way ahead of the reader of stdout', async () => {
  const file = join(folder(), 'printed');
  const tasks = `import { appendFileSync } from 'node:fs';
    export function flood(file) {
      for (let i = 0; i < 400; i++) { console.log('x'.repeat(65535)); appendFileSync(file, '.'); }
    }`;
  const running = program(
    `await pool.apply('flood', [${JSON.stringify(file)}]); await pool.close();`,
    {},
    tasks,
  );
  const printed = () => (existsSync(file) ? readFileSync(file).length : 0);
  let lead = 0;
  running.child.stdout.pause();
  await until(() => printed() >= 16);
  await until(() => {
    lead = Math.max(lead, printed() - running.stdout.length / 65536);
    running.child.stdout.read();
    return printed() >= 120;
  });
  running.child.stdout.resume();
  const { code, stdout } = await running.ended;
  expect([code, stdout.length]).toEqual([0, 400 * 65536]);
  expect(lead).toBeLessThan(64);
});

test('a CommonJS program and module run under plain node', async () => {
  const cwd = project({
    'package.json': '{}',
    'tasks.js': `const { spawnBackend } = require('warmpool/worker');
      exports.setup = () => spawnBackend('cat');
      exports.shout = async function (text) { return (await this.backend.request(text)).toUpperCase(); };`,
    'job.js': `const { createPool, TaskError } = require('warmpool');
      createPool(require.resolve('./tasks.js'), { workers: 1 }).then(async (pool) => {
        console.log(await pool.map('shout', ['a', 'b']));
        await pool.apply('whisper').catch((error) => console.log(error instanceof TaskError, error.message));
        await pool.close();
      });`,
  });
  expect(await start(['job.js'], { cwd }).ended).toMatchObject({
    code: 0,
    stdout: "[ 'A', 'B' ]\ntrue Task whisper does not exist. The task module exports: shout\n",
    stderr: '',
  });
});

test('a pool that looks stuck says why, once, and one that is only slow does not', async () => {
  const ready = (body, tasks?) => program(`await pool.waitForWorkers(1); ${body}`, {}, tasks);
  const slow = ready(`(async () => { for await (const _ of pool.queue('progress')); })();
    pool.apply('gate', ['go']);
    process.stdin.once('data', () => pool.event('go').set());
    console.log('closing');
    await pool.close();`);
  await until(() => slow.stdout);
  const reader = `${TASKS} export async function read() { for await (const _ of this.queue('jobs')); }`;
  const stuck = [
    [ready(`pool.apply('nothing', [], { onResult: () => pool.idle() });`), 'must not await idle()'],
    [
      ready(`pool.apply('count', [5000], { onEvent: async () => { await pool.apply('nothing'); } });`),
      'onEvent',
    ],
    [ready(`pool.apply('read'); await pool.close();`, reader), 'the queue "jobs"'],
    [ready(`pool.apply('nothing', [], { requires: { gpu: 'yes' } });`), '--label gpu=yes'],
  ];
  await until(() => stuck.every(([running]) => running.stderr));
  for (const [running, advice] of stuck)
    expect(running.stderr.trimEnd().split('\n')).toEqual([expect.stringContaining(advice)]);
  slow.child.stdin.end('\n');
  expect(await slow.ended).toMatchObject({ code: 0, stderr: '' });
});
