import type { TaskCounts } from '../api/status.js';
import { formatCount, formatCountOf, formatPercent, formatRate, formatSpan } from '../monitor/figures.js';
import type { Estimate } from '../monitor/pace.js';

const GAP = '  ';
const MIN_BAR = 6;
const MAX_BAR = 30;
/** The bar's length moves in steps, so that it does not twitch as the figures beside it change. */
const BAR_STEP = 6;

/** The progress bar in at most `width` columns. Where they are few, the least useful parts are left out. */
export function progressText(counts: TaskCounts, pace: Estimate, workers: number, width: number): string {
  const finished = counts.succeeded + counts.failed;
  const total = finished + counts.queued + counts.running;
  let parts = [
    { rank: 0, text: `${formatCount(finished)}/${formatCount(total)} done` },
    { rank: counts.failed > 0 ? 1 : 6, text: `${formatCount(counts.failed)} failed` },
    { rank: 4, text: `${formatCount(counts.running)} running` },
    { rank: 3, text: formatRate(pace.perSecond) },
    { rank: 2, text: `${pace.leftMs === undefined ? '?' : formatSpan(pace.leftMs)} left` },
    { rank: 5, text: formatCountOf(workers, 'worker') },
  ];
  const joined = (): string => parts.map((part) => part.text).join(GAP);
  for (let rank = 6; rank > 0 && joined().length > width; rank--) {
    parts = parts.filter((part) => part.rank !== rank);
  }

  const figures = joined().slice(0, width);
  const percent = formatPercent(finished, total).padStart(4);
  const room = width - figures.length - percent.length - GAP.length;
  if (room < 0) return figures;
  const length = room < MIN_BAR ? 0 : Math.min(MAX_BAR, room - (room % BAR_STEP));
  const filled = Math.floor((length * finished) / Math.max(total, 1));
  return `${'█'.repeat(filled)}${'░'.repeat(length - filled)}${percent}${GAP}${figures}`;
}

/** The line that stays when the run is over. */
export function summaryText(counts: TaskCounts, elapsedMs: number): string {
  const finished = counts.succeeded + counts.failed;
  const left = counts.queued + counts.running;
  const done = left > 0 ? `${formatCount(finished)}/${formatCount(finished + left)}` : formatCount(finished);
  const rate = formatRate((finished * 1000) / elapsedMs);
  return `${done} done in ${formatSpan(Math.max(elapsedMs, 1000))} (${rate}), ${formatCount(counts.failed)} failed`;
}
