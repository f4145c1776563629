import type { Snapshot } from '../snapshot.js';
import { byId, cut, element, fill, nothing, table, timeOfDay } from './dom.js';

const AGENT_COLUMNS = [
  ['Name', ''],
  ['Host', ''],
  ['Labels', ''],
  ['Ready', 'number count'],
] as const;
const CHANGE_COLUMNS = [
  ['Time', 'time'],
  ['Who', 'who'],
  ['What', ''],
] as const;

export function drawAgents({ agents, changes, startedAt }: Snapshot): void {
  const present = agents.map(({ name, host, labels, workers, readyWorkers }) => [
    cut(name),
    cut(host, 'muted'),
    cut(labels, 'muted'),
    `${readyWorkers} of ${workers}`,
  ]);
  fill(
    byId('agents'),
    present.length > 0 ? table(AGENT_COLUMNS, present) : nothing('No agent is connected.'),
  );

  const past = changes.map(({ atMs, subject, state, detail }) => {
    const tone = state === 'joined' ? 'good' : state === 'left' ? '' : 'bad';
    return [
      timeOfDay(startedAt + atMs),
      cut(subject),
      element('span', 'named', element('span', tone, state), cut(detail, 'muted')),
    ];
  });
  fill(byId('changes'), past.length > 0 ? table(CHANGE_COLUMNS, past) : nothing('No agent has joined yet.'));
}
