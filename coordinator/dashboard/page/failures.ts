import { formatCount, formatCountOf } from '../../monitor/figures.js';
import type { FailureGroup, Snapshot } from '../snapshot.js';
import { byId, cut, element, fill, timeOfDay } from './dom.js';

/** Kept from one snapshot to the next, so that an opened group stays open. */
const shown = new Map<string, HTMLDetailsElement>();

export function drawFailures({ failures, forgottenFailures, startedAt }: Snapshot): void {
  const causes = failures.length === 0 ? 'none' : formatCountOf(failures.length, 'cause');
  const forgotten = forgottenFailures > 0 ? `; ${formatCount(forgottenFailures)} more of older causes` : '';
  fill(byId('failures-note'), causes + forgotten);

  const current = new Map(failures.map((group) => [`${startedAt} ${group.id}`, group]));
  for (const [key, details] of shown) {
    if (current.has(key)) continue;
    details.remove();
    shown.delete(key);
  }
  const box = byId('failures');
  for (const [index, [key, group]] of [...current].entries()) {
    const details = shown.get(key) ?? element('details', '', element('summary', ''), element('div', 'body'));
    shown.set(key, details);
    drawGroup(details, group, startedAt);
    if (box.children[index] !== details) box.insertBefore(details, box.children[index] ?? null);
  }
}

function drawGroup(details: HTMLDetailsElement, group: FailureGroup, startedAt: number): void {
  fill(
    details.firstElementChild as Element,
    element('b', 'count bad', formatCount(group.count)),
    element('span', 'kind', group.kind),
    cut(group.message, 'message'),
    element('span', 'muted when', `last ${timeOfDay(startedAt + group.lastAtMs)}`),
  );
  const examples = group.examples.map(({ call, where, message }) => {
    const note = message === group.message ? where : `${where}: ${message}`;
    return element('p', '', element('code', '', call), ' ', element('span', 'muted', note));
  });
  fill(details.lastElementChild as Element, element('pre', '', group.stack || group.message), ...examples);
}
