// What takes days or hundreds of machines in a real run: here the clock and the pool are stand-ins.
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { TaskError } from '../../../coordinator/api/task-error.js';
import { Metrics } from '../../../coordinator/dashboard/metrics.js';
import { Recorder } from '../../../coordinator/dashboard/recorder.js';
import { BUSY_LEVELS, CELL_MS, Cell, LANE_CELLS } from '../../../coordinator/dashboard/snapshot.js';
import { workerId } from '../../../shared/identity.js';

let pool;
let recorder;

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['performance'] });
  pool = { tasks: { queued: 0, running: 0, succeeded: 0, failed: 0 }, agents: [], activity: [] };
  recorder = new Recorder({
    status: () => pool,
    counts: () => pool.tasks,
    name: 'pool-1',
    traffic: () => ({}),
    readyWorkers: () => 0,
    activity: () => pool.activity,
    observe() {},
  });
});
afterEach(() => vi.useRealTimers());

function pass(ms = CELL_MS) {
  vi.advanceTimersByTime(ms);
  recorder.sample();
}

function worker(membership = 'm', generation = 0) {
  return { id: workerId(membership, 0, generation), agent: 'box', host: 'box', pid: 1, slot: 0, labels: {} };
}

function present(...workers) {
  pool.agents = workers.map((one) => ({ ...one, name: one.agent, workers: [{ ...one, state: 'ready' }] }));
}

function fail(cause, { name = 'task', args = [], message = cause.message } = {}) {
  recorder.failed(
    new TaskError({ id: 1, name, args }, { kind: 'thrown', reason: `threw ${message}`, cause }, 1),
  );
}

const lastCells = (count) => [...Buffer.from(recorder.snapshot().lanes[0].cells, 'base64').subarray(-count)];
const FULL = Cell.busy + BUSY_LEVELS - 1;

test('a long task fills its cells while it runs, and is not counted again when it ends', () => {
  const one = worker();
  present(one);
  pass();
  for (const cells of [1, 2]) {
    pool.activity = [{ workerId: one.id, taskName: 'slow', runningMs: cells * CELL_MS }];
    pass();
  }
  expect(recorder.snapshot().lanes[0].task).toEqual({ name: 'slow', runningMs: 2 * CELL_MS });
  pool.activity = [];
  recorder.ran(one, 'slow', 2.1 * CELL_MS, false);
  pass();
  pass();
  expect(lastCells(5)).toEqual([Cell.idle, FULL, FULL, Cell.busy + Cell.failedFlag, Cell.idle]);
});

test('a report that still lists a finished task leaves no gap after it', () => {
  const one = worker();
  present(one);
  pool.activity = [{ workerId: one.id, taskName: 'quick', runningMs: 0.9 * CELL_MS }];
  for (const _ of [1, 2]) {
    recorder.ran(one, 'quick', CELL_MS, true);
    pass();
    pool.activity = [];
  }
  expect(lastCells(2)).toEqual([FULL, FULL]);
});

test('a late sample keeps the timeline to scale', () => {
  present(worker());
  recorder.ran(worker(), 'quick', 3 * CELL_MS, true);
  pass(3 * CELL_MS);
  expect(lastCells(4)).toEqual([Cell.absent, FULL, FULL, FULL]);
});

test('replacements share a lane, agents of one name do not, and a departed lane scrolls away', () => {
  for (let generation = 0; generation < 100; generation++)
    recorder.ran(worker('m', generation), 'task', 1, true);
  present(worker('m', 100), worker('other'));
  pass();
  expect(recorder.snapshot().lanes).toHaveLength(2);
  present(worker('other'));
  pass((LANE_CELLS - 1) * CELL_MS);
  expect(recorder.snapshot().lanes.map((lane) => lane.state)).toEqual(['stopped', 'ready']);
  pass();
  expect(recorder.snapshot().lanes.map((lane) => lane.membership)).toEqual(['other']);
});

test('estimates the median and the 95th percentile', () => {
  for (let ms = 1; ms <= 1000; ms++) recorder.ran(worker(), 'task', ms, true);
  const expected = { attempts: 1000, totalMs: 500_500, medianMs: 500, p95Ms: 950, maxMs: 1000 };
  expect(recorder.snapshot().durations).toMatchObject([expected]);
});

test('groups failures whose messages differ only in particulars', () => {
  for (let n = 0; n < 30; n++) {
    fail(new Error(`row ${n} of /data/${'x'.repeat(n)} has "${'y'.repeat(n)}"`), { args: [n] });
    if (n % 2 === 0) fail(new Error('the model is missing'));
  }
  const [rows, model, ...rest] = recorder.snapshot().failures;
  expect([rows.count, model.count, rest]).toEqual([30, 15, []]);
  expect(rows.examples.map((example) => example.call)).toEqual(['task(0)', 'task(1)', 'task(2)']);
});

test('one place with endless wordings does not push out another cause', () => {
  fail(new Error('rare'));
  for (let n = 1; n <= 200; n++) fail(new Error(`cannot spell ${'a'.repeat(n)}`));
  expect(recorder.snapshot().failures.map((group) => group.count)).toEqual([195, 1, 1, 1, 1, 1, 1]);
  expect(recorder.snapshot().failures[1].message).toContain('rare');
});

test('a huge message leaves room for the frames, and a value that cannot be read does no harm', () => {
  fail(new Error('x'.repeat(1e6)));
  const unreadable = Object.defineProperty(new Error('odd'), 'stack', { get: () => expect.unreachable() });
  fail(unreadable);
  const [huge, odd] = recorder.snapshot().failures;
  expect(huge.stack).toMatch(/x…\n +at .*recorder\.test\.ts/);
  expect(odd.message).toContain('odd');
});

test('a week of churn stays small, and loses no count', () => {
  const rounds = 3000;
  const long = 'x'.repeat(10_000);
  for (let round = 1; round <= rounds; round++) {
    const one = worker(`m${round}`);
    present(one);
    recorder.agent({ name: long, host: long, labels: {}, state: 'lost' });
    recorder.worker({ worker: one, state: 'stopped', reason: long });
    recorder.ran(one, `task${round}`, round, false);
    fail(new Error(long), { name: `task${round}`, args: [long] });
    pool.tasks = { ...pool.tasks, failed: round };
    pass((7 * 86_400_000) / rounds);
  }
  const snapshot = recorder.snapshot();
  const total = (list, field) => list.reduce((sum, item) => sum + item[field], 0);
  expect(JSON.stringify(snapshot).length).toBeLessThan(300_000);
  expect(total(snapshot.durations, 'attempts')).toBe(rounds);
  expect(total(snapshot.failures, 'count') + snapshot.forgottenFailures).toBe(rounds);
  expect(snapshot.history.length).toBeLessThanOrEqual(240);
  expect(snapshot.history[0].atMs).toBe(0);
  expect(snapshot.history.at(-1).failed).toBeGreaterThan(rounds * 0.98);
});

test('a storm of short-lived agents leaves a bounded number of lanes', () => {
  for (let n = 0; n < 3000; n++) recorder.ran(worker(`m${n}`), 'task', 1, true);
  pass();
  expect(recorder.snapshot().lanes).toHaveLength(1000);
});

test('metrics escape task names, and their buckets include the bound', () => {
  for (const ms of [1, 1.1, 1e9]) recorder.ran(worker(), 'a"\\\nb', ms, true);
  const lines = new Metrics().addOpen([recorder]).text().split('\n');
  const bucket = (le) => `warmpool_task_duration_seconds_bucket{task="a\\"\\\\\\nb",le="${le}"}`;
  const expected = [`${bucket(0.0003)} 0`, `${bucket(0.001)} 1`, `${bucket(3000)} 2`, `${bucket('+Inf')} 3`];
  expect(lines).toEqual(expect.arrayContaining(expected));
});
