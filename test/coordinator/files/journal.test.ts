import { chmodSync, cpSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createPool, file } from 'warmpool';
import { hashBytes, hashBytesNow } from '../../../shared/content/hash.js';
import { folder } from '../../support/processes.js';
import { failure, text } from './tasks.js';

const TASKS = `
import { appendFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { file } from 'warmpool/worker';
export function shout(ref) {
  const path = statSync(ref.path).isFile() ? ref.path : ref.path + '/' + readdirSync(ref.path)[0];
  appendFileSync(this.data.log, ref.name + ' ');
  writeFileSync(this.scratch + '/' + ref.name, readFileSync(path, 'utf8') + '!');
  return file(this.scratch + '/' + ref.name);
}
export async function twice(ref) {
  writeFileSync(this.scratch + '/own', 'own');
  const shouted = await this.apply('shout', [await this.apply('shout', [ref])]);
  await this.apply('shout', [file(this.scratch + '/own')]);
  throw new Error(readFileSync(shouted.path, 'utf8'));
}
export const echo = (value) => value;`;

test('on resume a task runs again if and only if its files have changed, and stored results have theirs', async () => {
  const dir = folder({
    'tasks.ts': TASKS,
    model: '1',
    'in/a': 'a',
    'in/b': 'b',
    'in/keyed': 'k',
    'in/tree/c': 'c',
  });
  const log = join(dir, 'log');
  const stderr = vi.spyOn(console, 'error').mockReturnValue();
  onTestFinished(() => stderr.mockRestore());
  async function run(inputs = 'in') {
    writeFileSync(log, '');
    const data = { log, model: file(join(dir, 'model')) };
    const pool = await createPool(join(dir, 'tasks.ts'), { workers: 1, journal: join(dir, 'journal'), data });
    const at = (name) => file(join(dir, inputs, name));
    const first = await pool.map('shout', ['a', 'b', 'tree'].map(at));
    const results = [
      ...first,
      await pool.apply('shout', [first[0]]),
      await pool.apply('shout', [at('keyed')], { key: 'k' }),
    ];
    const texts = results.map(({ path }) => text(path)).join(' ');
    for (const result of results) result[Symbol.dispose]();
    await pool.close();
    return [texts, text(log).trim().split(' ').sort().join(' ')];
  }
  expect(await run()).toEqual(['a! b! c! a!! k!', 'a a b keyed tree']);
  cpSync(join(dir, 'in'), join(dir, 'moved'), { recursive: true });
  expect(await run('moved')).toEqual(['a! b! c! a!! k!', '']);

  for (const path of ['in/a', 'in/tree/c', 'in/keyed']) {
    const { atime, mtime } = statSync(join(dir, path));
    writeFileSync(join(dir, path), text(join(dir, path)).toUpperCase());
    utimesSync(join(dir, path), atime, mtime);
  }
  expect(await run()).toEqual(['A! b! C! A!! K!', 'a a keyed tree']);

  const stored = readdirSync(join(dir, 'journal/files'), { recursive: true }).map((path) =>
    join(dir, 'journal/files', path),
  );
  const holding = (content) => stored.find((path) => statSync(path).isFile() && text(path) === content);
  const [damaged, deleted] = [holding('b!'), holding('C!')];
  chmodSync(damaged, 0o644);
  writeFileSync(damaged, 'x!');
  rmSync(deleted);
  expect(await run()).toEqual(['A! b! C! A!! K!', 'b tree']);
  expect(stderr.mock.calls.join()).toContain('is missing or damaged');

  writeFileSync(join(dir, 'model'), '2');
  expect((await run())[1]).toBe('a a b keyed tree');
});

test('children with files are not run again for a parent that is', async () => {
  const dir = folder({ 'tasks.ts': TASKS, a: 'a' });
  const options = { workers: 1, journal: join(dir, 'journal'), data: { log: join(dir, 'log') } };
  for (let run = 0; run < 2; run++) {
    const pool = await createPool(join(dir, 'tasks.ts'), options);
    expect((await failure(pool.apply('twice', [file(join(dir, 'a'))]))).cause.message).toBe('a!!');
    await pool.close();
    expect(text(join(dir, 'log'))).toBe('a a own ');
  }
});

test('tasks that wait to be hashed keep their order, fail clearly and can be cancelled', async () => {
  const dir = folder({ 'tasks.ts': TASKS, a: 'a' });
  const pool = await createPool(join(dir, 'tasks.ts'), {
    workers: 1,
    journal: join(dir, 'journal'),
    data: { log: join(dir, 'log') },
  });
  const input = file(join(dir, 'a'));
  const shouting = pool.apply('shout', [input], { affinity: 'k' });
  await pool.apply('echo', [1], { affinity: 'k' });
  expect(text(join(dir, 'log'))).toBe('a ');
  await shouting;
  expect(await failure(pool.apply('shout', [file(join(dir, 'gone'))]))).toMatchObject({ kind: 'encoding' });
  const cut = [
    pool.apply('shout', [input], { affinity: 'k' }),
    pool.apply('echo', [2], { affinity: 'k' }),
  ].map(failure);
  await pool.terminate();
  expect(await Promise.all(cut)).toMatchObject([{ kind: 'cancelled' }, { kind: 'cancelled' }]);
});

test.each([0, 1, 512 * 1024, 512 * 1024 + 1])(
  'the check of a stored file of %i bytes uses the hash of transfers',
  async (size) => {
    const bytes = Buffer.alloc(size, 'abc');
    expect(hashBytesNow(bytes)).toBe((await hashBytes(bytes)).hash);
  },
);
