import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { audit } from '../../../coordinator/journal/audit.js';
import { Disk } from '../../../coordinator/journal/disk.js';
import { resultIn } from '../../../coordinator/journal/format.js';
import { Random } from '../../simulation/random.js';
import { copyOf, notices, open, scratch, worker } from './scratch.js';

const KEYS = Array.from({ length: 20 }, (_, n) => `task-${n}`);
const FILES = ['log', 'copy', 'tally'];

/** Twenty at-most-once tasks that have finished. */
async function finished() {
  const path = scratch();
  const journal = await open(path);
  for (const key of KEYS) {
    journal.markStarted(key);
    journal.putResult(key, `"${key}"`, worker, 1);
  }
  await journal.close();
  return path;
}

function edit(path, name, change) {
  writeFileSync(join(path, name), change(readFileSync(join(path, name))));
}

function flip(bytes, at, bit = 0) {
  bytes[at] ^= 1 << bit;
  return bytes;
}

const half = (bytes) => bytes.subarray(0, bytes.length >> 1);

test('whatever happens to its files, it is noticed, no result is wrong, and no start is forgotten', async () => {
  const path = await finished();
  const whole = FILES.map((name) => readFileSync(join(path, name)));
  const random = new Random(1);
  const below = (limit) => Math.floor(random.next() * limit);
  const harms = [
    (bytes, at) => flip(bytes, at, below(8)),
    (bytes, at) => bytes.fill(bytes[at] ? 0 : 255, at, Math.min(bytes.length, at + 1 + below(300))),
    (bytes, at) => Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 1 + below(300))]),
    (bytes, at) => bytes.subarray(0, at),
  ];
  for (let round = 0; round < 280; round++) {
    const harmed = FILES.filter((_, index) => (1 + (round % 7)) & (1 << index));
    for (const [index, name] of FILES.entries()) {
      const bytes = Buffer.from(whole[index]);
      writeFileSync(
        join(path, name),
        harmed.includes(name) ? harms[below(4)](bytes, below(bytes.length)) : bytes,
      );
    }
    const disk = await Disk.open(path);
    const found = await audit(disk);
    // Otherwise it is refused.
    if (found || harmed.length < 3) {
      const section = found.contents.section(1);
      const kept = KEYS.filter((key) => section.results.get(key));
      const values = kept.map((key) =>
        JSON.parse(resultIn(disk.log.read(section.results.get(key) - 1)).payload),
      );
      expect(values).toEqual(kept);
      expect(found.damage).toBeDefined();
      if (!harmed.includes('tally')) expect(found.damage.results).toBe(KEYS.length - kept.length);
      if (!found.losses.marks) expect(KEYS.filter((key) => !section.hasStarted(key))).toEqual([]);
      if (harmed.length === 1) expect(found.losses.marks).toBe(false);
    }
    await disk.close();
  }
});

test('a loss is reported once, and the copy is whole again for the next', async () => {
  const path = await finished();
  const said = notices();
  edit(path, 'log', half);
  const first = await open(path);
  expect(said()).toMatch(/is damaged\. 1\d stored results are lost\. Such tasks run again/);
  expect([first.find('task-0').durationMs, first.find('task-19'), first.find('new')]).toEqual([
    1,
    'started',
    undefined,
  ]);
  first.putResult('task-18', '18', worker, 2);
  await first.close();
  await (await open(path)).close();
  expect(said()).toBe('');

  rmSync(join(path, 'copy'));
  const third = await open(path);
  expect(said()).toMatch(/is damaged\. Nothing is lost/);
  expect([third.find('task-18').durationMs, third.find('task-19')]).toEqual([2, 'started']);
});

test('when both copies of a mark are gone, any task may have started, from then on', async () => {
  const path = await finished();
  const said = notices();
  for (const name of FILES) edit(path, name, half);
  await (await open(path)).close();
  expect(said()).toContain('no longer knows every task that has started');
  expect([(await open(path)).find('task-19'), said()]).toEqual(['unknown', '']);
});

test('a journal of which nothing is left is refused, and a damaged lock does not matter', async () => {
  const path = await finished();
  const emptied = copyOf(path);
  for (const name of FILES) edit(emptied, name, () => '');
  await expect(open(emptied)).rejects.toThrow('is damaged: none of its files can be read');
  edit(path, 'lock/CURRENT', half);
  expect((await open(path)).find('task-19').durationMs).toBe(1);
});

test.each([
  ['its end is missing', (bytes) => bytes.subarray(0, -3), 'last'],
  ['zeros follow', (bytes) => Buffer.concat([bytes.subarray(0, -3), Buffer.alloc(4096)]), 'last'],
  ['only its end reached the disk', (bytes) => flip(bytes, bytes.indexOf('"first"')), 'first'],
])('a torn last write is normal: %s', async (_, tear, torn) => {
  const path = await finished();
  const said = notices();
  const tally = readFileSync(join(path, 'tally'));
  const journal = await open(path);
  journal.markStarted('marked');
  for (const key of ['first', 'last']) journal.putResult(key, `"${key}"`, worker, 1);
  await journal.close();
  edit(path, 'tally', () => tally);
  edit(path, 'copy', (bytes) => bytes.subarray(0, -1));
  edit(path, 'log', tear);
  const next = await open(path);
  expect([next.find(torn), next.find('marked'), next.find('task-19').durationMs]).toEqual([
    undefined,
    'started',
    1,
  ]);
  next.putResult(torn, '0', worker, 2);
  await next.close();
  expect([(await open(path)).find(torn).durationMs, said()]).toEqual([2, '']);
});
