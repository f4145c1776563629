import {
  formatBytes,
  formatCount,
  formatCountOf,
  formatPercent,
  formatRate,
  formatSpan,
  sumOf,
  tallyOf,
} from '../../monitor/figures.js';
import type { Snapshot } from '../snapshot.js';
import { byId, element, fill, timeOfDay } from './dom.js';

export function drawTitle(pools: readonly Snapshot[]): void {
  const { finished, total } = tallyOf(sumOf(pools.map((pool) => pool.tasks)));
  document.title = `${formatPercent(finished, total)} · warmpool`;
}

export function drawProgress(snapshot: Snapshot, ended: boolean, oneOfSeveral: boolean): void {
  const { tasks, pace, elapsedMs, startedAt, readyWorkers, agents } = snapshot;
  const { finished, total } = tallyOf(tasks);
  const percent = formatPercent(finished, total);
  const perSecond = ended ? (finished * 1000) / elapsedMs : pace.perSecond;

  const name = oneOfSeveral || snapshot.named ? `${snapshot.name} · ` : '';
  fill(byId('clock'), `${name}started ${timeOfDay(startedAt)} · ${formatSpan(elapsedMs)}`);
  fill(
    byId('figures'),
    figure('done', 'Done', formatCount(finished), `of ${formatCount(total)} · ${percent}`),
    figure(tasks.failed > 0 ? 'failed bad' : 'failed', 'Failed', formatCount(tasks.failed)),
    figure('running', 'Running', formatCount(tasks.running)),
    figure('queued', 'Queued', formatCount(tasks.queued)),
    figure('rate', ended ? 'Mean rate' : 'Rate', formatRate(perSecond)),
    figure('left', 'Time left', ended || pace.leftMs === undefined ? '–' : formatSpan(pace.leftMs)),
    figure('workers', 'Workers', formatCount(readyWorkers), `on ${formatCountOf(agents.length, 'agent')}`),
  );
  byId('bar').setAttribute('aria-valuenow', percent.slice(0, -1));
  for (const state of ['succeeded', 'failed', 'running', 'queued'] as const) {
    byId(`bar-${state}`).style.flexGrow = String(tasks[state]);
    byId(`bar-${state}`).hidden = tasks[state] === 0;
  }
  drawTraffic(snapshot);
}

function drawTraffic({ traffic }: Snapshot): void {
  const { sentBytes, receivedBytes, savedBytes, remainingBytes } = traffic;
  const amount = (bytes: number): HTMLElement => element('b', '', formatBytes(bytes));
  byId('traffic').hidden = sentBytes + receivedBytes + savedBytes + remainingBytes === 0;
  fill(
    byId('traffic'),
    'Packages and files: ',
    amount(sentBytes),
    ' sent · ',
    amount(receivedBytes),
    ' received · ',
    amount(savedBytes),
    ' saved by the cache',
    ...(remainingBytes > 0 ? [' · ', amount(remainingBytes), ' to go'] : []),
  );
}

function figure(className: string, label: string, value: string, note = ''): HTMLElement {
  const definition = element('dd', '', element('b', '', value), ' ', element('small', '', note));
  return element('div', className, element('dt', '', label), definition);
}
