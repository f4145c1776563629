import { expect, test } from 'vitest';
import { clusterOf, poolOf } from '../../support/pools.js';
import { startAgent, until } from '../../support/processes.js';
import { failureOf, range, TASKS } from './tasks.js';

const STATEFUL = `${TASKS}
const notes = [];
const ballast = [];
export function note(value) { notes.push(value); return [...notes]; }
export function recall() { return { id: this.worker.id, notes }; }
export function device() { return process.env.DEVICE; }
export function die() { process.exit(3); }
export function grow() { ballast.push(Buffer.alloc(200 << 20, 1)); return this.worker.id; }
export async function record(value) { await this.queue('ran').put(value); return this.worker.id; }`;

const idsOf = (pool) => pool.status().agents.flatMap(({ workers }) => workers.map(({ id }) => id));

test('tasks go where worker, affinity and requires send them', async () => {
  const { pool } = await clusterOf(STATEFUL, [
    ['--label', 'gpu=yes', '--workers', '2', '--worker-env', 'DEVICE=cuda:{slot}'],
    [],
  ]);
  const homeless = pool.apply('where', [], { requires: { gpu: 'no' }, priority: 9 });
  const places = async (options) => [
    ...new Set((await pool.map('where', range(30), options)).map(({ id }) => id)),
  ];
  for (const worker of idsOf(pool)) expect(await places({ worker })).toEqual([worker]);
  const homes = await Promise.all(range(6).map((affinity) => places({ affinity })));
  expect(homes.map(({ length }) => length)).toEqual(Array(6).fill(1));
  expect(new Set(homes.flat()).size).toBe(3);
  expect(await places({ affinity: 0 })).toEqual(homes[0]);
  const requires = { gpu: 'yes' };
  for (const { labels } of await pool.map('where', range(30), { requires })) expect(labels).toEqual(requires);
  const devices = await pool.broadcast('device', [], { requires });
  expect(devices.map(({ worker, value }) => [worker.slot, value])).toEqual([
    [0, 'cuda:0'],
    [1, 'cuda:1'],
  ]);

  const [worker] = homes[0];
  expect(await failureOf(pool.apply('die', [], { worker }))).toMatchObject({ kind: 'crashed', attempts: 1 });
  await until(() => !idsOf(pool).includes(worker));
  expect((await failureOf(pool.apply('where', [], { worker }))).kind).toBe('lost');
  expect(await places({ affinity: 0 })).toEqual([expect.not.stringMatching(worker)]);

  await pool.broadcast('note', ['replayed'], { replay: true });
  await pool.broadcast('note', ['once']);
  expect(homeless.state).toBe('pending');
  startAgent(pool.address, ['--name', 'late', '--label', 'gpu=no']);
  const late = await homeless;
  expect(late.agent).toBe('late');
  for (const { value } of await pool.broadcast('recall'))
    expect(value.notes).toEqual(value.id === late.id ? ['replayed'] : ['replayed', 'once']);
  await pool.close();
});

test('a broadcast runs once on each worker, lazy or busy, and replays reach replacements in order', async () => {
  const pool = await poolOf(STATEFUL, { lazy: true });
  const busy = pool.apply('gate', ['go']);
  await until(() => pool.status().tasks.running === 1);
  const first = pool.broadcast('note', ['a'], { replay: true });
  const second = pool.broadcast('note', ['b'], { replay: true });
  await pool.event('go').set();
  expect((await first).map(({ worker }) => worker.id)).toEqual(idsOf(pool));
  expect((await second).map(({ value }) => value)).toEqual([
    ['a', 'b'],
    ['a', 'b'],
  ]);
  await busy;

  expect((await failureOf(pool.broadcast('fail', ['no'], { replay: true }))).failures).toHaveLength(2);
  const before = idsOf(pool);
  await failureOf(pool.broadcast('die'));
  await until(() => idsOf(pool).every((id) => !before.includes(id)));
  expect((await pool.broadcast('recall')).map(({ value }) => value.notes)).toEqual([
    ['a', 'b'],
    ['a', 'b'],
  ]);
  await pool.close();
});

test('higher priority runs first, and equals in the order submitted', async () => {
  const pool = await poolOf(STATEFUL, { workers: 1 });
  const tasks = [0, 5, -1, 5, 9].map((priority, index) => pool.apply('note', [index], { priority }));
  expect(await tasks[2]).toEqual([4, 1, 3, 0, 2]);

  await pool.map('nothing', range(500));
  const busy = pool.apply('gate', ['go']);
  const backlog = pool.map('note', Array(2000).fill('low'));
  await until(() => pool.status().tasks.running === 1);
  await busy.wait(50);
  const urgent = pool.apply('note', ['urgent'], { priority: 1 });
  await urgent.wait(50);
  await pool.event('go').set();
  expect((await urgent).slice(5)).toEqual(['urgent']);
  backlog.cancel();
  await pool.close();
});

test('maxTasksPerWorker replaces workers, and neither loses nor repeats a task', async () => {
  const pool = await poolOf(STATEFUL, { maxTasksPerWorker: 5 });
  const [worker] = idsOf(pool);
  const pinned = pool.map('recall', range(12), { worker });
  const told = pool.broadcast('note', ['kept'], { replay: true });
  const ids = await pool.map('record', range(20), { affinity: 'key' });
  expect((await pinned).map(({ id }) => id)).toEqual(Array(12).fill(worker));
  expect(await told).toHaveLength(2);
  for (const id of new Set(ids)) expect(ids.filter((each) => each === id).length).toBeLessThanOrEqual(5);
  expect(await pool.queue('ran').size()).toBe(20);
  await until(() => !idsOf(pool).includes(worker));
  for (const { value } of await pool.broadcast('recall')) expect(value.notes).toEqual(['kept']);
  await pool.close();
});

test('maxWorkerMemoryMb replaces a worker after the pinned tasks and broadcasts that it has', async () => {
  const pool = await poolOf(STATEFUL, { workers: 1, maxWorkerMemoryMb: 180 });
  const { id: worker } = await pool.apply('where');
  const grown = pool.apply('grow', [], { worker });
  const free = pool.map('where', range(3));
  const pinned = pool.apply('where', [], { worker });
  const told = pool.broadcast('where');
  expect([await grown, (await pinned).id, (await told)[0].value.id]).toEqual([worker, worker, worker]);
  expect((await free).map(({ id }) => id)).toEqual(Array(3).fill(idsOf(pool)[0]));
  expect(idsOf(pool)).not.toContain(worker);
  await pool.close();
});
