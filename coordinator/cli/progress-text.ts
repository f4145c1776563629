import type { TaskCounts } from '../api/status.js';
import {
  formatCount,
  formatCountOf,
  formatPercent,
  formatRate,
  formatSpan,
  sumOf,
  tallyOf,
} from '../monitor/figures.js';
import type { Estimate } from '../monitor/pace.js';

const GAP = '  ';
const MIN_BAR = 6;
const MAX_BAR = 30;
/** The bar's length moves in steps, so that it does not twitch as the figures beside it change. */
const BAR_STEP = 6;

export interface PoolProgress {
  readonly name: string;
  readonly counts: TaskCounts;
  readonly pace: Estimate;
}

const leftText = (leftMs: number | undefined): string =>
  `${leftMs === undefined ? '?' : formatSpan(leftMs)} left`;

function doneText(counts: TaskCounts): string {
  const { finished, total } = tallyOf(counts);
  return `${formatCount(finished)}/${formatCount(total)}`;
}

/** Leaves out the parts of the highest ranks until the rest fits. */
function fit(parts: readonly { rank: number; text: string }[], width: number): string {
  for (let most = 6; ; most--) {
    const text = parts.flatMap((part) => (part.rank <= most ? [part.text] : [])).join(GAP);
    if (text.length <= width || most === 0) return text.slice(0, width);
  }
}

/** The progress bar in at most `width` columns. Where they are few, the least useful parts are left out. */
export function progressText(counts: TaskCounts, pace: Estimate, workers: number, width: number): string {
  const { finished, total } = tallyOf(counts);
  const figures = fit(
    [
      { rank: 0, text: `${doneText(counts)} done` },
      { rank: counts.failed > 0 ? 1 : 6, text: `${formatCount(counts.failed)} failed` },
      { rank: 4, text: `${formatCount(counts.running)} running` },
      { rank: 3, text: formatRate(pace.perSecond) },
      { rank: 2, text: leftText(pace.leftMs) },
      { rank: 5, text: formatCountOf(workers, 'worker') },
    ],
    width,
  );
  const percent = formatPercent(finished, total).padStart(4);
  const room = width - figures.length - percent.length - GAP.length;
  if (room < 0) return figures;
  const length = room < MIN_BAR ? 0 : Math.min(MAX_BAR, room - (room % BAR_STEP));
  const filled = Math.floor((length * finished) / Math.max(total, 1));
  return `${'█'.repeat(filled)}${'░'.repeat(length - filled)}${percent}${GAP}${figures}`;
}

/** For several pools. Their tasks are not alike, so each has its own count and rate, and the slowest sets the time. */
export function poolsText(pools: readonly PoolProgress[], workers: number, width: number): string {
  const { failed, running } = sumOf(pools.map((pool) => pool.counts));
  const times = pools
    .filter(({ counts }) => counts.queued + counts.running > 0)
    .map(({ pace }) => pace.leftMs ?? Infinity);
  const leftMs = Math.max(...times);
  return fit(
    [
      ...pools.flatMap(({ name, counts, pace }) => [
        { rank: 0, text: `${name} ${doneText(counts)}` },
        ...(counts.queued + counts.running > 0 ? [{ rank: 3, text: formatRate(pace.perSecond) }] : []),
      ]),
      { rank: failed > 0 ? 1 : 6, text: `${formatCount(failed)} failed` },
      { rank: 4, text: `${formatCount(running)} running` },
      { rank: 2, text: leftText(Number.isFinite(leftMs) ? leftMs : undefined) },
      { rank: 5, text: formatCountOf(workers, 'worker') },
    ],
    width,
  );
}

/** The line that stays when the run is over. */
export function summaryText(counts: TaskCounts, elapsedMs: number): string {
  const { finished, total } = tallyOf(counts);
  const done = finished < total ? doneText(counts) : formatCount(finished);
  const rate = formatRate((finished * 1000) / elapsedMs);
  return `${done} done in ${formatSpan(Math.max(elapsedMs, 1000))} (${rate}), ${formatCount(counts.failed)} failed`;
}
