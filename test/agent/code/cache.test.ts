import {
  chmodSync,
  chownSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CodeCache } from '../../../agent/code/cache.js';
import { BUNDLE, hashOf, packArchive, unpackArchive } from '../../../shared/code/archive.js';
import { dist, node, project } from '../../coordinator/code/sandbox.js';

const file = (path, text = '') => ({ path, kind: 'file', bytes: Buffer.from(text) });

/** The arguments of `store`, for a bundle of 100 bytes. */
function code(name, ...others) {
  const archive = packArchive([file(BUNDLE, name.padEnd(100)), ...others]);
  return [hashOf(archive), archive];
}

const entriesOf = (root) =>
  readdirSync(root)
    .filter((name) => name !== 'leases')
    .map((name) => name.slice(0, 64))
    .sort();
const hashesOf = (...names) => names.map((name) => String(code(name)[0])).sort();
const agent = (body) => `import { CodeCache } from ${JSON.stringify(join(dist, 'cache.js'))};
  const unpack = (text) => JSON.parse(text).map(([hash, { data }]) => [hash, Buffer.from(data)]);
  const [root, codes] = [process.argv[2], unpack(process.argv[3])]; ${body}`;

test('what one agent stores, another finds, in a private folder', () => {
  const root = project();
  chmodSync(root, 0o777);
  const [hash, archive] = code('a', file('files/x/data', 'data'));
  expect(new CodeCache(root).find(hash)).toBeUndefined();
  const entry = new CodeCache(root).store(hash, archive);
  expect(new CodeCache(root).find(hash)).toBe(entry);
  expect(readFileSync(join(dirname(entry), 'files/x/data'), 'utf8')).toBe('data');
  expect(statSync(root).mode & 0o777).toBe(0o700);
});

test('a folder of another user is refused', () => {
  const root = process.getuid() === 0 ? project() : '/';
  if (process.getuid() === 0) chownSync(root, 12345, 12345);
  expect(() => new CodeCache(root).store(...code('a'))).toThrow(/belongs to another user.*XDG_CACHE_HOME/);
});

test('a wrong hash, a damaged archive or a path that leaves the entry writes nothing', () => {
  const outer = project();
  const root = join(outer, 'cache');
  const cache = new CodeCache(root);
  const [hash, archive] = code('a');
  expect(() => cache.store(hash, code('b')[1])).toThrow(/does not match its hash/);
  expect(() => cache.find('../other')).toThrow(/not a code hash/);
  for (const bad of [archive.subarray(0, -1), archive.subarray(0, 2), packArchive([file('only')])]) {
    expect(() => cache.store(hashOf(bad), bad)).toThrow(/not a valid archive/);
  }
  for (const path of ['../../../out', 'a/../../../../out', join(outer, 'out'), '', 'a\0']) {
    expect(() => cache.store(...code('a', file(path)))).toThrow(/leaves its folder/);
  }
  expect(readdirSync(outer)).toEqual([]);
});

test('members survive packing', () => {
  const member = fc.record({
    path: fc
      .array(fc.stringMatching(/^[a-z é"#][a-z.]{0,5}$/), { minLength: 1, maxLength: 3 })
      .map((steps) => steps.join('/')),
    kind: fc.constantFrom('file', 'executable'),
    bytes: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  });
  const survives = (members) => {
    const all = [...members, file(BUNDLE)];
    expect(unpackArchive(packArchive(all))).toEqual(all);
  };
  fc.assert(fc.property(fc.array(member), survives), { seed: 1 });
});

test.each([
  ['changed', (path) => writeFileSync(path, 'longer')],
  ['deleted', (path) => rmSync(path)],
])('an entry with a %s file is not found, and storing repairs it', (_, damage) => {
  const cache = new CodeCache(project());
  const [hash, archive] = code('a', file('data', 'data'));
  const data = join(dirname(cache.store(hash, archive)), 'data');
  damage(data);
  expect(cache.find(hash)).toBeUndefined();
  expect(readFileSync(join(dirname(cache.store(hash, archive)), 'data'), 'utf8')).toBe('data');
});

test('the least recently used entry goes first', () => {
  const root = project();
  const cache = new CodeCache(root, 300);
  for (const name of ['a', 'b', 'c']) cache.store(...code(name));
  cache.find(code('a')[0]);
  cache.store(...code('d'));
  expect(entriesOf(root)).toEqual(hashesOf('a', 'c', 'd'));
});

test('small entries are bounded in number', () => {
  const root = project();
  const cache = new CodeCache(root);
  for (let index = 0; index < 103; index++) cache.store(...code(String(index)));
  expect(entriesOf(root)).toHaveLength(100);
});

test('an entry stays while a live agent uses it, and not once that agent has ended', async () => {
  const root = project();
  const used = new CodeCache(root).store(...code('live'));
  const body = 'for (const code of codes) new CodeCache(root, 1).store(...code);';
  await node(agent(body), { args: [root, JSON.stringify([code('ended')])] });
  expect(existsSync(used)).toBe(true);
  new CodeCache(root, 1).store(...code('new'));
  expect(entriesOf(root)).toEqual(hashesOf('live', 'new'));
  expect(readdirSync(join(root, 'leases'))).toHaveLength(2);
});

test('agents that store and evict at once can always read what they were given', async () => {
  const root = project();
  const names = ['a', 'b', 'c', 'd', 'e'];
  const body = `const { readFileSync } = await import('node:fs');
    const cache = new CodeCache(root, 150);
    for (let turn = 0; turn < 200; turn++) {
      const [hash, archive] = codes[turn % codes.length];
      process.stdout.write(readFileSync(cache.find(hash) ?? cache.store(hash, archive), 'utf8').trim());
    }`;
  const args = [root, JSON.stringify(names.map((name) => code(name)))];
  const outputs = await Promise.all([1, 2, 3].map(() => node(agent(body), { args })));
  expect(outputs).toEqual(Array(3).fill('abcde'.repeat(40)));
});
