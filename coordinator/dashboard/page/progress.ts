import { formatCount, formatCountOf, formatPercent, formatRate, formatSpan } from '../../monitor/figures.js';
import type { Snapshot } from '../snapshot.js';
import { byId, element, fill, timeOfDay } from './dom.js';

export function drawProgress(snapshot: Snapshot, ended: boolean): void {
  const { tasks, pace, elapsedMs, startedAt, readyWorkers, agents } = snapshot;
  const finished = tasks.succeeded + tasks.failed;
  const total = finished + tasks.queued + tasks.running;
  const percent = formatPercent(finished, total);
  const perSecond = ended ? (finished * 1000) / elapsedMs : pace.perSecond;

  document.title = `${percent} · warmpool`;
  fill(byId('clock'), `started ${timeOfDay(startedAt)} · ${formatSpan(elapsedMs)}`);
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
}

function figure(className: string, label: string, value: string, note = ''): HTMLElement {
  const definition = element('dd', '', element('b', '', value), ' ', element('small', '', note));
  return element('div', className, element('dt', '', label), definition);
}
