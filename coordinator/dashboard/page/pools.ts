import { formatCount, formatPercent, formatRate, tallyOf } from '../../monitor/figures.js';
import type { Snapshot } from '../snapshot.js';
import { byId, cut, element, fill } from './dom.js';

/** One card for each pool, if there are several. Each is the button that shows its pool in the panels below. */
export function drawPools(pools: readonly Snapshot[], shown: Snapshot, choose: (id: number) => void): void {
  const box = byId('pools');
  box.hidden = pools.length < 2;
  while (box.children.length > pools.length) box.lastChild?.remove();
  for (const [index, pool] of pools.entries()) {
    // Buttons are kept, so that a click or the focus survives a new snapshot.
    const button = (box.children[index] ?? box.appendChild(element('button', ''))) as HTMLElement;
    button.onclick = () => choose(pool.id);
    button.setAttribute('aria-pressed', String(pool === shown));
    fill(button, ...card(pool));
  }
}

function card({ name, ended, tasks, pace }: Snapshot): HTMLElement[] {
  const { finished, total } = tallyOf(tasks);
  const percent = formatPercent(finished, total);
  const done = element('i', '');
  done.style.width = percent;
  const state = ended ? 'ended' : `${formatCount(tasks.running)} running · ${formatRate(pace.perSecond)}`;
  const failed = tasks.failed > 0 ? ` · ${formatCount(tasks.failed)} failed` : '';
  return [
    element('span', 'ends', cut(name, 'name'), percent),
    element('span', 'meter', done),
    element(
      'small',
      '',
      `${formatCount(finished)} of ${formatCount(total)} · ${state}`,
      element('span', 'bad', failed),
    ),
  ];
}
