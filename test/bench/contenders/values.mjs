import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual, promisify } from 'node:util';
import { check, contend, median, seconds, WORKERS } from '../measure.mjs';
import { VALUES } from '../values.mjs';
import { POOLS } from './pools.mjs';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const TASKS = new URL('../tasks.mjs', import.meta.url);
const THUMBNAIL = new URL('../thumbnail.mjs', import.meta.url);
const PHOTOS = 20;
const THUMBNAILS = 400;
const PROGRAM_TASKS = 10_000;

/**
 * Calls a second, with `calls` outstanding for so long. Comparing every result in full would cost more than most
 * calls do, so that is done for the last of each chain, after the clock has stopped.
 */
async function echoRate(call, value, calls, durationMs) {
  const start = performance.now();
  let count = 0;
  const chain = async () => {
    for (;;) {
      const result = await call(value);
      check(result.length === value.length && result.id === value.id, 'a value');
      count++;
      if (performance.now() - start > durationMs) return result;
    }
  };
  const results = await Promise.all(Array.from({ length: calls }, chain));
  const rate = (1000 * count) / (performance.now() - start);
  // Piscina turns a Buffer into a Uint8Array.
  const same = (result) => (Buffer.isBuffer(value) ? value.equals(result) : isDeepStrictEqual(result, value));
  check(results.every(same), 'a value');
  return rate;
}

/** JPEGs of three megapixels, with about the detail of a photo. */
async function writePhotos(folder) {
  const { default: sharp } = await import('sharp');
  const photos = Array.from({ length: PHOTOS }, (_, i) => join(folder, `${i}.jpg`));
  const noise = { type: 'gaussian', mean: 128, sigma: 40 };
  const create = { width: 250, height: 188, channels: 3, background: 'grey', noise };
  for (const photo of photos) {
    const small = await sharp({ create }).png().toBuffer();
    await sharp(small).resize(2000).jpeg({ quality: 90 }).toFile(photo);
  }
  return photos;
}

/** Two processes that each get half of the list at the start. */
async function bareMap() {
  const children = Array.from({ length: WORKERS }, () =>
    fork(path('forked.mjs'), [THUMBNAIL.href, 'thumbnail', 'each'], { serialization: 'advanced' }),
  );
  await Promise.all(children.map((child) => once(child, 'message')));
  const half = (inputs, at) =>
    inputs.slice((at * inputs.length) / WORKERS, ((at + 1) * inputs.length) / WORKERS);
  const map = async (inputs) => {
    const answers = children.map((child) => once(child, 'message'));
    children.forEach((child, at) => child.send(half(inputs, at)));
    return (await Promise.all(answers)).flatMap(([results]) => results);
  };
  return { map, close: () => children.forEach((child) => child.disconnect()) };
}

async function poolMap(kind) {
  const { call, close } = await POOLS[kind](THUMBNAIL, 'thumbnail', 1);
  return { map: (inputs) => Promise.all(inputs.map((input) => call(input))), close };
}

await contend({
  async echo(kind, name) {
    const { make, calls } = VALUES[name];
    const value = make();
    const pool = await POOLS[kind](TASKS, 'echo');
    await pool.call(value);
    await echoRate(pool.call, value, calls, 1000);
    return echoRate(pool.call, value, calls, 2500).finally(pool.close);
  },

  async thumbnails(kind) {
    const folder = mkdtempSync(join(tmpdir(), 'warmpool-bench-'));
    try {
      const photos = await writePhotos(folder);
      const { thumbnail } = await import(THUMBNAIL);
      const expected = await Promise.all(photos.map(thumbnail));
      const { map, close } = await (kind === 'bare' ? bareMap() : poolMap(kind));
      const run = async (count) => {
        const results = await map(Array.from({ length: count }, (_, i) => photos[i % PHOTOS]));
        const right = results.filter((bytes, i) => expected[i % PHOTOS].equals(bytes));
        check(right.length === count, 'a thumbnail');
      };
      await run(THUMBNAILS / 10);
      return THUMBNAILS / (await seconds(() => run(THUMBNAILS)).finally(close));
    } finally {
      rmSync(folder, { recursive: true });
    }
  },

  /** From its spawning to its exit. With `cold`, each run has an empty cache, and so builds its module. */
  async program(kind, name) {
    const caches = mkdtempSync(join(tmpdir(), 'warmpool-bench-'));
    const times = [];
    for (let i = 0; i < 11; i++) {
      const env = { ...process.env, XDG_CACHE_HOME: join(caches, name === 'cold' ? `${i}` : '') };
      const command = [path('whole-program.mjs'), kind, PROGRAM_TASKS];
      times.push(await seconds(() => promisify(execFile)(process.execPath, command, { env })));
    }
    rmSync(caches, { recursive: true });
    return PROGRAM_TASKS / median(times);
  },
});
