import { formatCount, formatSpan } from '../../monitor/figures.js';
import type { HistoryPoint, Snapshot } from '../snapshot.js';
import { byId, fill, shape } from './dom.js';

const HEIGHT = 170;
const MARGIN = { top: 8, right: 22, bottom: 20, left: 52 };
const MIN_SPAN_MS = 10_000;
const TIME_STEPS_S = [2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200, 86_400];

export function drawThroughput({ history }: Snapshot): void {
  const box = byId('throughput');
  const width = box.clientWidth;
  const steps = history.slice(1).map((point, index) => {
    const before = history[index] as HistoryPoint;
    const seconds = (point.atMs - before.atMs) / 1000;
    const failed = (point.failed - before.failed) / seconds;
    const all = failed + (point.succeeded - before.succeeded) / seconds;
    return { fromMs: before.atMs, toMs: point.atMs, all, failed };
  });
  const lastMs = history.at(-1)?.atMs ?? 0;
  const spanMs = Math.max(MIN_SPAN_MS, lastMs);
  const peak = Math.max(0, ...steps.map((step) => step.all)) || 1;
  const rateStep = roundUp(peak / 4);
  const rateLines = Math.ceil(peak / rateStep);

  const x = (atMs: number): number => MARGIN.left + (atMs / spanMs) * (width - MARGIN.left - MARGIN.right);
  const y = (rate: number): number =>
    MARGIN.top + (1 - rate / (rateLines * rateStep)) * (HEIGHT - MARGIN.top - MARGIN.bottom);
  const area = (series: 'all' | 'failed'): SVGElement => {
    const outline = steps.map((step) => `V${y(step[series])}H${x(step.toMs)}`).join('');
    return shape('path', { class: series, d: `M${x(0)} ${y(0)}${outline}V${y(0)}` });
  };

  const chart = shape('svg', {
    width,
    height: HEIGHT,
    role: 'img',
    'aria-label': 'Tasks a second over time',
  });
  for (let line = 0; line <= rateLines; line++) {
    const rate = line * rateStep;
    const label = rateStep < 1 ? String(Number(rate.toPrecision(2))) : formatCount(rate);
    chart.append(
      shape('path', { class: 'grid', d: `M${x(0)} ${y(rate)}H${x(spanMs)}` }),
      shape('text', { x: x(0) - 6, y: y(rate) + 4, 'text-anchor': 'end' }, label),
    );
  }
  const leastStepS = spanMs / 1000 / Math.max(2, width / 90);
  const stepS = TIME_STEPS_S.find((step) => step >= leastStepS) ?? Math.ceil(leastStepS / 86_400) * 86_400;
  for (let atMs = 0; atMs <= spanMs; atMs += stepS * 1000) {
    const label = formatSpan(atMs).replace(/ 00.$/, '');
    chart.append(shape('text', { x: x(atMs), y: HEIGHT - 4, 'text-anchor': 'middle' }, label));
  }
  chart.append(area('all'), area('failed'));
  fill(box, chart);
}

/** To 1, 2 or 5 times a power of ten. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((factor) => factor * power >= value) ?? 10);
}
