import { expect, test } from 'vitest';
import { project, startCli } from '../../support/processes.js';
import { traceOf } from '../../support/trace.js';
import { copyOf, open, scratch, worker } from './scratch.js';

/** Starts these pools in a row. Each stores `label` unless it finds a result, and gives what it then has. */
async function inARow(path, pools, resumes = false) {
  const labels = [];
  for (const { label, ...known } of pools) {
    const pool = { module: 'tasks.js', data: '', ...known };
    const journal = await open(path, 'code', { ...pool, recipe: JSON.stringify(pool), resumes });
    const key = journal.keyOf('task', '[]');
    labels.push(`${journal.find(key)?.payload ?? label}`);
    if (!journal.find(key)) journal.putResult(key, label, worker, 1);
    await journal.close();
  }
  return labels.join();
}

const labelled = (prefix, pools) => pools.map((pool, index) => ({ ...pool, label: prefix + index }));

test.each([
  ['by order', [{}, {}], [{}, {}, {}], 'old0,old1,new2'],
  ['by order when data changes', [{ data: 'a' }, { data: 'b' }], [{ data: 'c' }, { data: 'd' }], 'old0,old1'],
  ['by name', [{ name: 'a' }, { name: 'b' }, {}], [{}, { name: 'c' }, { name: 'b' }], 'old2,new1,old1'],
  ['by order among equal names', [{ name: 'a' }, { name: 'a' }], [{ name: 'a' }, { name: 'a' }], 'old0,old1'],
  ['by data when a stage is skipped', [{ data: 'a' }, { data: 'b' }], [{ data: 'b' }], 'old1'],
  ['by module when a stage is skipped', [{}, { module: 'b.js' }], [{ module: 'b.js', data: 'new' }], 'old1'],
  ['when they are given names', [{ data: 'a' }, {}], [{ name: 'b' }, { name: 'c', data: 'c' }], 'old1,new1'],
])('pools find their own results %s', async (_, first, second, expected) => {
  const path = scratch();
  expect(await inARow(path, labelled('old', first))).not.toMatch(/old0.*old0/);
  expect(await inARow(copyOf(path), labelled('new', second))).toBe(expected);
});

test('a program that creates a closed pool again on its own journal continues it, also beside an open one', async () => {
  const path = scratch();
  await open(path);
  expect(await inARow(path, labelled('', [{}, { data: 'other' }, {}]), true)).toBe('0,1,0');
});

test('each pool has its own run, roster, marks and files', async () => {
  const path = scratch();
  const pools = await Promise.all([open(path), open(path)]);
  pools[0].enrol('a');
  pools[1].enrol('b');
  pools[1].markStarted('key');
  for (const pool of pools) await pool.close();
  const copy = copyOf(path);
  const again = await Promise.all([open(copy), open(copy)]);
  expect(again.map((pool) => [pool.runId, pool.roster, pool.find('key')])).toEqual([
    [pools[0].runId, ['a'], undefined],
    [pools[1].runId, ['b'], 'started'],
  ]);
  expect(again[0].filesFolder).not.toBe(again[1].filesFolder);
});

test('under run --journal, pools in a row and at once get their own results, and resume', async () => {
  const trace = traceOf();
  const cwd = project({
    'scale.js': `${trace.prelude} export function f(x) { note('ran'); return x * this.data; }`,
    'negate.js': `${trace.prelude} export function f(x) { note('ran'); return -x; }`,
    'job.js': `import { createPool } from 'warmpool';
      async function stage(module, data) {
        const pool = await createPool(module, { workers: 1, data });
        return pool.map('f', [1, 2]).finally(() => pool.close());
      }
      const first = await stage('scale.js', 10);
      console.log([first, await Promise.all([stage('scale.js', 1000), stage('negate.js', 10)])].join());`,
  });
  for (const _ of ['fresh', 'resumed']) {
    const { code, stdout, stderr } = await startCli(['run', 'job.js', '--journal', 'j'], { cwd }).ended;
    expect({ code, stdout, stderr }).toEqual({ code: 0, stdout: '10,20,1000,2000,-1,-2\n', stderr: '' });
    expect(trace.notes('ran')).toHaveLength(6);
  }
});
