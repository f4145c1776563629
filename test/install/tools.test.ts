// The tools of an ordinary project, each for real, on the installed package.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { beforeAll, expect, test } from 'vitest';
import { freePort, ROOT, start, until } from '../support/processes.js';
import { home, installedProject, WARMPOOL } from './installed.js';
import { npm } from './package.js';

const tools = join(home, 'tools');
const tool = (path) => join(tools, 'node_modules', path);
const manual = readFileSync(join(ROOT, 'docs/testing.md'), 'utf8');
const block = (name) => new RegExp(`^\`\`\`js\n(// ${name}\n.*?)^\`\`\``, 'ms').exec(manual)?.[1] as string;
const esm = (files) => installedProject({ 'package.json': '{ "type": "module" }', ...files });
const job = (body, options = '{ workers: 1 }') => `import { createPool } from 'warmpool';
  createPool('./tasks.ts', ${options}).then(async (pool) => { ${body}; await pool.close(); });`;

beforeAll(async () => {
  mkdirSync(tools);
  writeFileSync(join(tools, 'package.json'), '{}');
  await npm(home, tools, 'install', 'jest@30', 'c8@10', 'ws@8', 'node@22.2.0');
});

test("the manual's test passes, and c8 counts both of its ways to the task", async () => {
  const cwd = esm({ 'tasks.js': block('tasks.js'), 'tasks.test.js': block('tasks.test.js') });
  const { code, stdout } = await start([tool('c8/bin/c8.js'), process.execPath, 'tasks.test.js'], { cwd })
    .ended;
  expect([code, stdout]).toEqual([0, expect.stringMatching(/tasks\.js +\| +100 \|/)]);
});

test('c8 reports exactly the lines that no worker ran', async () => {
  const cwd = esm({
    'job.js': job(`await pool.map('sign', [1, 2, 3])`, '{ workers: 2 }'),
    'tasks.ts': [
      "import { twice } from './twice.js';",
      'interface Unused { n: number }',
      'export function sign(n: number): number {',
      '  if (n < 0) {',
      '    return -1;',
      '  }',
      '  return twice(n);',
      '}',
      'export function never(): string {',
      "  return 'é';",
      '}',
    ].join('\n'),
    'twice.ts':
      'export function twice(n: number) {\n  if (n > 0) return 2 * n;\n  console.log(n);\n  return 0;\n}\n',
  });
  const { stdout } = await start([tool('c8/bin/c8.js'), process.execPath, 'job.js'], { cwd }).ended;
  // As for plain JavaScript, a line counts as missed only if none of it ran.
  expect(stdout).toMatch(/tasks\.ts .*\| 5-6,10-11 *\n/);
  expect(stdout).toMatch(/twice\.ts .*\| 3-4 *\n/);
});

test('Jest requires it as it comes, under fake timers from the start', async () => {
  const cwd = installedProject({
    'package.json': '{}',
    'tasks.js': `require('warmpool/worker');
      exports.echo = (value) => value;
      exports.fail = () => { throw new RangeError('no'); };`,
    'tasks.test.js': `jest.useFakeTimers();
      const { createPool, TaskError } = require('warmpool');
      test('as a function', () => expect(require('./tasks').echo(1)).toBe(1));
      test('on a worker', async () => {
        const options = { workers: 1, journal: 'journal', listen: '127.0.0.1:0', dashboard: '127.0.0.1:0' };
        const pool = await createPool(require.resolve('./tasks'), options);
        const value = { list: [1], map: new Map([[1n, new Date(5)]]), bytes: Buffer.from('a') };
        expect(await pool.apply('echo', [value])).toStrictEqual(value);
        const error = await pool.apply('fail').catch((thrown) => thrown);
        expect([error instanceof TaskError, error.cause instanceof RangeError]).toEqual([true, true]);
        await pool.close();
      }, 120_000);`,
  });
  expect(await start([tool('jest/bin/jest.js')], { cwd }).ended).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('2 passed'),
  });
});

test('vitest may fake its timers before it loads, and agents still serve', async () => {
  const cwd = esm({
    'tasks.ts': 'export const echo = (value) => value;',
    'a.test.js': `import { spawn } from 'node:child_process';
      test('on an agent', async () => {
        vi.useFakeTimers();
        const { createPool } = await import('warmpool');
        const pool = await createPool('./tasks.ts', { workers: 0, listen: '127.0.0.1:0' });
        const agent = spawn(process.execPath, [${JSON.stringify(WARMPOOL)}, 'agent', pool.address, '--workers=1', '--once']);
        onTestFinished(() => void agent.kill());
        expect(await pool.map('echo', [1, 2])).toEqual([1, 2]);
        await pool.close();
      }, 120_000);`,
  });
  const vitest = join(ROOT, 'node_modules/vitest/vitest.mjs');
  expect(await start([vitest, 'run', '--globals'], { cwd }).ended).toMatchObject({ code: 0 });
});

test('require and import give the same package in Node.js', async () => {
  const cwd = installedProject({
    'a.cjs': `import('warmpool').then((loaded) => console.log(loaded.TaskError === require('warmpool').TaskError));`,
  });
  expect((await start(['a.cjs'], { cwd }).ended).stdout).toBe('true\n');
});

test('under --inspect each worker has its own port, and a debugger stops in a task', async () => {
  const { default: WebSocket } = await import(tool('ws/index.js'));
  const cwd = esm({
    'tasks.ts': 'export function stop(n: number) {\n  debugger;\n  return n;\n}',
    'job.js': job(
      `await pool.waitForWorkers(2);
      console.log('ready');
      await new Promise((go) => process.stdin.on('end', go).resume());
      console.log((await pool.broadcast('stop', [7])).map(({ value }) => value).join())`,
      '{ workers: 2 }',
    ),
  });
  const port = await freePort();
  const program = start([`--inspect=${port}`, 'job.js'], { cwd });
  const listening = () => [...program.stderr.matchAll(/ws:\/\/127\.0\.0\.1:(\d+)\/\S+/g)];
  await until(() => program.stdout && listening().length === 3);
  expect(
    listening()
      .map((match) => match[1] - port)
      .sort((a, b) => a - b),
  ).toEqual([0, 1, 2]);

  const socket = new WebSocket(listening()[1][0]);
  const heard = [];
  const send = (method) => socket.send(JSON.stringify({ id: 1, method }));
  socket.on('message', (text) => heard.push(JSON.parse(text))).on('open', () => send('Debugger.enable'));
  await until(() => heard.some(({ id }) => id === 1));
  program.child.stdin.end();
  const paused = await until(() => heard.find(({ method }) => method === 'Debugger.paused'));
  expect(paused.params.callFrames[0].functionName).toBe('stop');
  send('Debugger.resume');
  // The debugger stays attached, and must not hold the worker's end up.
  expect(await program.ended).toMatchObject({ code: 0, stdout: 'ready\n7,7\n' });
  expect(program.stderr).not.toMatch(/Waiting for the debugger|warmpool:/);
});

test('--watch starts again when a source of the task module changes, also after it was broken', async () => {
  const cwd = esm({
    'tasks.ts': "export { word } from './word.js';",
    'word.ts': "export const word = () => 'first';",
    'job.js': job(`console.log(await pool.apply('word'))`),
  });
  const watcher = start(['--watch', 'job.js'], { cwd });
  await until(() => /first.*Completed/s.test(watcher.stdout));
  writeFileSync(join(cwd, 'word.ts'), 'export const word = (');
  await until(() => watcher.stdout.includes('Failed'));
  writeFileSync(join(cwd, 'word.ts'), "export const word = () => 'second';");
  await until(() => /second.*Completed/s.test(watcher.stdout));
  expect(watcher.stdout.match(/first|second/g)).toEqual(['first', 'second']);
});

test.for(['cjs', 'esm'])('an app bundled as %s is told to leave it out, and then works', async (format) => {
  const cwd = installedProject({
    'tasks.ts': 'export const one = () => 1;',
    'job.js': job(`console.log(await pool.apply('one'))`),
  });
  const outfile = join(cwd, format === 'cjs' ? 'out/app.cjs' : 'out/app.mjs');
  const run = async (external) => {
    await build({
      entryPoints: [join(cwd, 'job.js')],
      bundle: true,
      platform: 'node',
      format,
      outfile,
      external,
      logLevel: 'error',
    });
    return start([outfile], { cwd }).ended;
  };
  expect((await run([])).stderr).toMatch(
    /UsageError: warmpool cannot find its own files.*--external:warmpool/,
  );
  expect(await run(['warmpool'])).toMatchObject({ code: 0, stdout: '1\n' });
});

test('a Node.js that is too old is told so', async () => {
  const cwd = esm({ 'job.js': "import 'warmpool';" });
  for (const args of [['job.js'], [WARMPOOL, 'token']]) {
    const { stderr } = await start(args, { cwd, node: tool('node/bin/node') }).ended;
    expect(stderr).toMatch(/needs Node\.js .*22\.12 or newer\. This is 22\.2\.0/);
  }
});
