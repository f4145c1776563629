import { expect, test } from 'vitest';
import {
  formatDuration,
  formatPercent,
  formatRate,
  formatSpan,
} from '../../../coordinator/monitor/figures.js';
import { Pace } from '../../../coordinator/monitor/pace.js';

/** The estimate after `seconds`, where `at(second)` gives the tasks finished and the tasks left. */
function estimateAfter(seconds, at) {
  const pace = new Pace();
  let estimate;
  for (let second = 0; second <= seconds; second++) {
    const [succeeded, queued] = at(second);
    estimate = pace.update({ queued, running: 0, succeeded, failed: 0 }, second * 1000);
  }
  return estimate;
}

test('follows a change of rate', () => {
  const estimate = estimateAfter(120, (second) => [second < 100 ? second * 1000 : 99_000 + second * 10, 500]);
  expect(estimate).toEqual({ perSecond: 10, leftMs: 50_000 });
});

test('holds steady between tasks that take minutes', () => {
  for (const seconds of [3600, 3700, 3719]) {
    const { perSecond } = estimateAfter(seconds, (second) => [Math.floor(second / 120), 10]);
    expect(perSecond * 120).toBeCloseTo(1, 0.8);
  }
});

test('forgets the burst with which a journal resumes', () => {
  const { perSecond } = estimateAfter(60, (second) => [second === 0 ? 0 : 1e6 + Math.floor(second / 10), 10]);
  expect(perSecond).toBeCloseTo(0.1, 1);
});

test('does not count the wait before the first task', () => {
  const estimate = estimateAfter(602, (second) => (second < 600 ? [0, 0] : [(second - 600) * 5, 100]));
  expect(estimate.perSecond).toBe(5);
});

test('knows no time left before a task has finished, or after the last', () => {
  expect(estimateAfter(5, () => [0, 10])).toEqual({ perSecond: 0, leftMs: undefined });
  expect(estimateAfter(5, (second) => [second, 5 - second]).leftMs).toBeUndefined();
});

test('figures change their unit without showing 60s or 1,000ms', () => {
  expect([59_400, 59_600, 3_599_600, 90_000_000].map(formatSpan)).toEqual([
    '59s',
    '1m 00s',
    '1h 00m',
    '1d 01h',
  ]);
  expect([0.0123, 0.9996, 999.6, 59_600].map(formatDuration)).toEqual(['12µs', '1ms', '1s', '1m 00s']);
  expect([0, 0.001, 0.5, 2.54, 123_456].map(formatRate)).toEqual([
    '0/s',
    '3.6/h',
    '30/min',
    '2.5/s',
    '123,456/s',
  ]);
  expect([formatPercent(0, 0), formatPercent(9999, 10_000)]).toEqual(['0%', '99%']);
});
