import { join } from 'node:path';
import { expect, test } from 'vitest';
import { poolOf } from '../../support/pools.js';
import { folder, startAgent, TOKEN } from '../../support/processes.js';

const SLOT = 'export function slot() { return this.worker.slot; }';

test('affinity keys that wait for an agent spread over all its workers', async () => {
  const pool = await poolOf(SLOT, { workers: 0, listen: '127.0.0.1:0', token: TOKEN });
  const tasks = ['a', 'b', 'c', 'd'].map((affinity) => pool.apply('slot', [], { affinity }));
  startAgent(pool.address, ['--workers', '2']);
  expect(await Promise.all(tasks)).toEqual([0, 1, 0, 1]);
});

test("a replacement takes over its predecessor's affinity keys", async () => {
  const pool = await poolOf(SLOT, { maxTasksPerWorker: 2 });
  const tasks = ['a', 'b'].map((affinity) => pool.map('slot', [1, 2, 3, 4, 5], { affinity }));
  expect(await Promise.all(tasks)).toEqual([Array(5).fill(0), Array(5).fill(1)]);
});

test('set-ups that fail now and then do not add up over replacements', async () => {
  const pool = await poolOf(
    `import { appendFileSync, statSync } from 'node:fs';
    export function setup(file) {
      appendFileSync(file, '.');
      if (statSync(file).size % 2 === 1) throw new Error('not this time');
    }
    ${SLOT}`,
    { workers: 1, maxTasksPerWorker: 1, data: join(folder(), 'starts') },
  );
  expect(await pool.map('slot', [1, 2, 3, 4])).toEqual([0, 0, 0, 0]);
});

test('a broadcast reaches a busy worker that is past its limit', async () => {
  const pool = await poolOf(
    `let finish;
    export function stay() { this.emit('started'); return new Promise((resolve) => { finish = resolve; }); }
    export const stop = () => finish('stopped');`,
    { workers: 1, concurrency: 2, maxTasksPerWorker: 1 },
  );
  expect(await pool.apply('stay', [], { onEvent: () => pool.broadcast('stop') })).toBe('stopped');
});
