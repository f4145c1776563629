import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, readdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { file } from 'warmpool';
import { poolOf } from '../../support/pools.js';
import { folder, project, start, until } from '../../support/processes.js';
import { failure, TASKS, text } from './tasks.js';

test('local workers read the original, and their results stay until they are disposed of', async () => {
  const dir = folder({ 'in.txt': 'in', model: 'weights' });
  const input = file(pathToFileURL(join(dir, 'in.txt')));
  const pool = await poolOf(TASKS, { workers: 1, data: { model: file(join(dir, 'model')) } });
  expect(await pool.apply('model')).toBe('weights');
  expect(await pool.apply('look', [input])).toEqual({
    name: 'in.txt',
    path: join(dir, 'in.txt'),
    text: 'in',
  });

  const nested = await pool.apply('echo', [new Map([['a', [input, input]]])]);
  expect(nested.get('a')[0]).toBe(nested.get('a')[1]);
  expect(text(nested.get('a')[0].path)).toBe('in');

  // The next task, or the next item of a chunk, writes to the same path.
  const reused = await pool.starmap(
    'overwrite',
    ['1', '2'].map((each) => [join(dir, 'reused'), each]),
  );
  const chunked = await pool.map('write', ['3', '4'], { chunkSize: 2 });
  expect([...reused, ...chunked].map(({ path }) => text(path))).toEqual(['1', '2', '3', '4']);

  // A task and a saveAs that were started before the dispose still get the file, in another pool too.
  const other = await poolOf(TASKS, { workers: 1 });
  const first = await pool.apply('append', [input]);
  const second = other.apply('append', [first]);
  const saving = first.saveAs(join(dir, 'new/folder/first'));
  first[Symbol.dispose]();
  expect(text(await saving)).toBe('in+');
  const result = await second;
  expect(existsSync(first.path)).toBe(false);
  await expect(first.saveAs(join(dir, 'late'))).rejects.toThrow('The file in.txt has been disposed of');
  expect(await failure(pool.apply('look', [first]))).toMatchObject({
    kind: 'encoding',
    message: expect.stringContaining('disposed'),
  });
  await other.close();
  expect(text(result.path)).toBe('in++');
  input[Symbol.dispose]();
  expect(text(input.path)).toBe('in');

  const family = await pool.apply('parent', [input, join(dir, 'later')]);
  await pool.idle();
  expect([family.joined, family.missing, text(family.a.path), text(join(dir, 'later'))]).toEqual([
    'in+own+',
    'encoding',
    'in+',
    'follow-up',
  ]);

  const { root, inner } = await pool.apply('writeFolder');
  const site = join(folder({ 'site/stale': '' }), 'site');
  await root.saveAs(site);
  expect(readdirSync(dirname(site), { recursive: true, encoding: 'utf8' }).sort()).toEqual([
    'site',
    'site/a.txt',
    'site/empty',
    'site/link.txt',
    'site/run.sh',
  ]);
  expect(execFileSync(join(site, 'run.sh'), { encoding: 'utf8' })).toBe('ran\n');
  expect([text(join(site, 'link.txt')), text(inner.path)]).toEqual(['a', 'a']);
});

test('what cannot travel fails clearly, and scratch goes however a task ends', async () => {
  const dir = folder({ 'in.txt': 'in' });
  const input = file(join(dir, 'in.txt'));
  execFileSync('mkfifo', [join(dir, 'fifo')]);
  await expect(poolOf(TASKS, { workers: 1, data: [file(join(dir, 'gone'))] })).rejects.toThrow(
    `In data, the file ${dir}/gone does not exist`,
  );
  const pool = await poolOf(TASKS, { workers: 1 });
  for (const [task, message] of [
    [pool.apply('look', [file(join(dir, 'gone'))], { retries: 2 }), `the file ${dir}/gone does not exist`],
    [pool.apply('look', [file(join(dir, 'fifo'))]), 'neither a file nor a folder'],
    [pool.apply('name', [join(dir, 'gone')]), `the file ${dir}/gone cannot be sent`],
    [pool.apply('emitFile', [input], { onEvent: () => {} }), 'event holds the file "in.txt"'],
  ] as const) {
    expect(await failure(task)).toMatchObject({
      kind: 'encoding',
      attempts: 1,
      message: expect.stringContaining(message),
    });
  }
  await expect(pool.queue('q').put([input])).rejects.toThrow(
    'files travel only in arguments, results and data',
  );
  const thrown = await failure(pool.apply('throwFile', [input]));
  expect([thrown.cause.ref, thrown.task.args[0].path]).toEqual(['[the file in.txt]', input.path]);
  for (const bad of ['', 7, undefined, 'a\0b', new URL('https://example.test/a')])
    expect(() => file(bad)).toThrow('file() takes a path or a file: URL');

  for (const ending of ['return', 'throw', 'crash']) {
    let scratch = '';
    const onEvent = (path) => void (scratch = path);
    const outcome = await pool
      .apply('scratch', [ending], { onEvent, crashRetries: 0 })
      .catch(({ kind }) => kind);
    expect(outcome).toEqual({ return: [], throw: 'thrown', crash: 'crashed' }[ending]);
    expect([scratch !== '', existsSync(scratch)]).toEqual([true, false]);
  }
});

test('saveAs replaces only like with like, and leaves nothing behind when it fails', async () => {
  const dir = folder({ new: 'new', old: 'old', 'tree/a': 'a', 'loop/a': 'a' });
  symlinkSync('old', join(dir, 'link'));
  symlinkSync('.', join(dir, 'loop/self'));
  execFileSync('mkfifo', [join(dir, 'fifo')]);
  const before = readdirSync(dir);
  const save = (from, to) => file(join(dir, from)).saveAs(join(dir, to));
  await expect(save('new', 'tree')).rejects.toThrow('something is there that is not a file');
  await expect(save('new', 'fifo')).rejects.toThrow('something is there that is not a file');
  await expect(save('tree', 'old')).rejects.toThrow('something is there that is not a folder');
  await expect(save('loop', 'tree')).rejects.toThrow('leads to a folder that holds the link');
  await expect(save('gone', 'old')).rejects.toMatchObject({ code: 'ENOENT' });
  expect([readdirSync(dir), text(join(dir, 'old')), text(join(dir, 'tree/a'))]).toEqual([before, 'old', 'a']);
  await save('new', 'link');
  expect([lstatSync(join(dir, 'link')).isSymbolicLink(), text(join(dir, 'old'))]).toEqual([true, 'new']);
});

test('dropped results are freed as the store grows, and a killed program leaves no files', async () => {
  const temporary = folder();
  const dir = project({
    'tasks.ts': TASKS,
    'job.js': `
      import { existsSync } from 'node:fs';
      import { setTimeout as sleep } from 'node:timers/promises';
      import { createPool, file } from 'warmpool';
      const pool = await createPool('./tasks.ts', { workers: 1 });
      const kept = await pool.apply('write', ['kept']);
      const paths = [];
      for (let i = 0; i < 10; i++) await pool.apply('write', [Buffer.alloc(8 << 20)], { onResult: ({ path }) => paths.push(path) }).wait();
      while (existsSync(paths[0])) await sleep(10);
      console.log(existsSync(kept.path), await file('tasks.ts').saveAs('copy.ts'), await file('node_modules/warmpool/proto').saveAs('.').catch((error) => error.message));
      pool.apply('scratch', ['hang'], { onEvent: () => process.kill(process.pid, 'SIGKILL') });`,
  });
  const { stdout } = await start(['job.js'], { cwd: dir, env: { TMPDIR: temporary } }).ended;
  expect(stdout).toBe(
    `true copy.ts Cannot save the file as ${dir}: that would replace the working directory\n`,
  );
  await until(() => readdirSync(temporary).length === 0);
});
