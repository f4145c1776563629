import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { Cache } from '../../../shared/cache/cache.js';
import { hashFile } from '../../../shared/content/hash.js';
import { moveIn } from '../../../shared/content/move.js';
import { folder, ROOT, start, until } from '../../support/processes.js';

const KEY = 'a'.repeat(64);
const OTHER_KEY = 'b'.repeat(64);

async function adopt(cache: Cache, path: string) {
  const { hash, size } = await hashFile(path);
  return Object.assign(await cache.addFile({ hash, size }, 'result', (to) => moveIn(path, to)), {
    hash,
    size,
  });
}

async function adopted(cache: Cache, size: number) {
  const path = join(await cache.workFolder(), 'result');
  writeFileSync(path, randomBytes(size));
  return adopt(cache, path);
}

const filled = (size: number) => async (dir: string) => {
  mkdirSync(join(dir, 'lib'));
  writeFileSync(join(dir, 'lib/data'), Buffer.alloc(size));
  symlinkSync('../nowhere', join(dir, 'link'));
};

/** Another process, which runs `body` with a `cache` on this root and then stays. */
async function neighbour(root: string, body: string) {
  const outfile = join(folder(), 'neighbour.mjs');
  const contents = `
    import { writeFileSync } from 'node:fs';
    import { Cache } from './shared/cache/cache.ts';
    const cache = new Cache({ root: ${JSON.stringify(root)} });
    setInterval(() => {}, 1000);
    ${body}`;
  buildSync({
    stdin: { contents, resolveDir: ROOT },
    bundle: true,
    platform: 'node',
    format: 'esm',
    outfile,
  });
  const other = start([outfile]);
  await until(() => other.stdout || other.stderr);
  expect(other.stderr).toBe('');
  return other;
}

test('a result is adopted without a copy, unless it has another name', async () => {
  const cache = new Cache({ root: folder() });
  const path = join(await cache.workFolder(), 'out.txt');
  writeFileSync(path, 'one');
  const { ino } = statSync(path);
  const held = await adopt(cache, path);
  expect([statSync(held.path).ino, existsSync(path)]).toEqual([ino, false]);
  expect(readFileSync((await cache.file(held, 'other.txt'))!.path, 'utf8')).toBe('one');

  const original = join(folder({ original: 'two' }), 'original');
  const before = statSync(original);
  linkSync(original, path);
  expect(statSync((await adopt(cache, path)).path).ino).not.toBe(before.ino);
  expect(statSync(original)).toMatchObject({ mode: before.mode, mtimeMs: before.mtimeMs });
  await expect(moveIn(path, `${path}-2`)).rejects.toMatchObject({ kind: 'missing' });
});

test('neither a hash nor a name can leave the cache', async () => {
  const cache = new Cache({ root: folder() });
  await expect(cache.file({ hash: '../limit', size: 0 })).rejects.toThrow('is not a hash');
  await expect(cache.folder('../x', filled(1))).rejects.toThrow('is not a hash');
  for (const name of ['', '..', 'a/b', 'a\0'])
    await expect(cache.file({ hash: KEY, size: 0 }, name)).rejects.toThrow('is not the name of a file');
});

test('an entry that was written to or deleted is a miss, and can be made again', async () => {
  const root = folder();
  const cache = new Cache({ root });
  const file = await adopted(cache, 4);
  const dir = await cache.folder(KEY, filled(4));
  expect([await file.intact(), await dir.intact()]).toEqual([true, true]);
  chmodSync(file.path, 0o644);
  writeFileSync(file.path, 'same');
  writeFileSync(join(dir.path, 'lib/data'), 'longer');
  expect([await file.intact(), await dir.intact()]).toEqual([false, false]);
  expect([await cache.file(file), await cache.findFolder(KEY)]).toEqual([undefined, undefined]);

  const rebuilt = await cache.folder(KEY, filled(4));
  expect((await cache.findFolder(KEY))?.path).toBe(rebuilt.path);
  rmSync(root, { recursive: true });
  expect(await rebuilt.intact()).toBe(false);
  let builds = 0;
  const again = await cache.folder(KEY, async (path) => {
    await filled(4)(path);
    if (builds++ > 0) return;
    rmSync(root, { recursive: true });
    mkdirSync(path, { recursive: true });
  });
  expect(statSync(join(again.path, 'lib/data')).size).toBe(4);
  expect(statSync(root).mode & 0o777).toBe(0o700);
});

test('a build that throws leaves nothing, and two caches that build at once agree on one folder', async () => {
  const root = folder();
  const mistake = new TypeError('bad archive');
  await expect(new Cache({ root }).folder(KEY, () => Promise.reject(mistake))).rejects.toBe(mistake);
  expect(readdirSync(join(root, 'folders'))).toEqual([]);
  const [a, b] = await Promise.all([1, 2].map(() => new Cache({ root }).folder(KEY, filled(10))));
  expect(a.path).toBe(b.path);
  expect(readdirSync(join(root, 'folders'))).toHaveLength(2);
});

test('the least recently used goes first, what is held stays, and a release lets the cache shrink', async () => {
  const root = folder();
  const cache = new Cache({ root, maxBytes: 1_000_000 });
  const kept = await adopted(cache, 200_000);
  const dir = await cache.folder(KEY, filled(200_000));
  const [reused, stale] = [await adopted(cache, 200_000), await adopted(cache, 200_000)];
  for (const held of [dir, stale, reused]) {
    held.release();
    // The disk's clock has coarse ticks.
    await sleep(30);
  }
  const newest = await adopted(cache, 400_000);
  expect(readdirSync(join(root, 'files')).sort()).toEqual(
    [kept, reused, newest].map(({ hash }) => hash).sort(),
  );
  expect(existsSync(dir.path)).toBe(false);

  const tooLarge = await adopted(cache, 2_000_000);
  expect(await Promise.all([kept, newest, tooLarge].map((held) => held.intact()))).toEqual([
    true,
    true,
    true,
  ]);
  tooLarge.release();
  await until(() => readdirSync(join(root, 'files')).length === 2);
});

test('on a full disk it gives up what is not in use, and then says so', async () => {
  const root = folder();
  const cache = new Cache({ root });
  const [held, unused] = [await adopted(cache, 10), await adopted(cache, 10)];
  unused.release();
  await until(() => !existsSync(unused.path));
  const overflow = async (path: string) => {
    writeFileSync(path, 'half');
    writeFileSync('/dev/full', 'the rest');
  };
  const full = { kind: 'agent-full', message: `The disk that holds ${root} is full.` };
  await expect(cache.addFile({ hash: KEY, size: 12 }, 'name', overflow)).rejects.toMatchObject(full);
  await expect(cache.folder(KEY, (dir) => overflow(join(dir, 'member')))).rejects.toMatchObject(full);
  expect(['files', 'folders', 'keys'].flatMap((part) => readdirSync(join(root, part)))).toEqual([held.hash]);
});

test("another process's holds count until it is killed, and its half-built folder never shows", async () => {
  const root = folder();
  const other = await neighbour(
    root,
    `await cache.folder('${KEY}', async (dir) => writeFileSync(dir + '/data', Buffer.alloc(100_000)));
     await cache.folder('${OTHER_KEY}', (dir) => new Promise(() => {
       writeFileSync(dir + '/half', '');
       console.log(dir);
     }));`,
  );
  const cache = new Cache({ root, maxBytes: 50_000 });
  await adopted(cache, 10_000);
  expect([readdirSync(join(root, 'keys')), readdirSync(other.stdout.trim())]).toEqual([[KEY], ['half']]);
  other.child.kill('SIGKILL');
  await other.ended;
  expect(await new Cache({ root }).findFolder(OTHER_KEY)).toBeUndefined();
  await until(() => readdirSync(join(root, 'folders')).length === 0);
});
