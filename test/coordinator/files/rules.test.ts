import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Store } from '../../../coordinator/content/store.js';
import { fileHint } from '../../../coordinator/files/hint.js';
import { refsIn } from '../../../coordinator/files/results.js';
import { encode, withFiles } from '../../../shared/codec/index.js';
import { file } from '../../../shared/files/file-ref.js';
import { folder } from '../../support/processes.js';

const worker = { agent: 'box' };

test('the hint finds a path in the words of common tools', () => {
  const path = join(folder({ 'my photo.jpg': '' }), 'my photo.jpg');
  for (const message of [
    `Input file is missing: ${path}`,
    `FileNotFoundError: [Errno 2] No such file or directory: '${path}'`,
    `Command failed: gzip\ngzip: ${path}: No such file or directory`,
    `${path}: No such file or directory`,
  ]) {
    expect(fileHint(new Error(message), worker)).toContain(`pass file(${JSON.stringify(path)})`);
  }
  expect(fileHint('sh: 1: cannot open package.json: No such file', worker)).toContain('file("package.json")');
  expect(fileHint(new Error('failed', { cause: { code: 'ENOENT', path } }), worker)).toContain('pass file(');
  for (const thrown of [
    new Error('/bin/sh: 1: convert: not found'),
    new Error(`bad header in ${path}`),
    { code: 'EACCES', path },
    null,
    7,
  ])
    expect(fileHint(thrown, worker)).toBe('');
  expect(fileHint({ code: 'ENOENT', path }, { agent: 'local' })).toBe('');
});

test('a result can name only content of the store, under names that stay in their folder', async () => {
  const dir = folder({ sent: 'sent', private: 'private' });
  const store = new Store();
  const { hash, size } = await store.adopt(join(dir, 'sent'));
  const open = (entry) =>
    refsIn(
      withFiles(encode(file('x'), 'result'), [{ name: 'x', path: join(dir, 'private'), ...entry }]),
      () => store,
    );
  const tree = (...members) => ({ hash, size, tree: true, members: [{ path: '' }, ...members] });
  const [ref] = open({ hash, size });
  expect(ref.path).not.toContain(dir);
  ref[Symbol.dispose]();
  for (const entry of [
    {},
    { hash: '../private', size },
    { hash: 'f'.repeat(64), size },
    { hash, size, name: '../x' },
    { hash, size, name: '..' },
    tree({ path: '../x', hash, size }),
    tree({ path: join(dir, 'new'), hash, size }),
  ]) {
    expect(() => open(entry)).toThrow(/proper name|malformed|not in the coordinator's store/);
  }
});
