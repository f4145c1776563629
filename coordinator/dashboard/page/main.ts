import type { Frame, Snapshot } from '../snapshot.js';
import { drawAgents } from './agents.js';
import { byId } from './dom.js';
import { drawDurations } from './durations.js';
import { drawFailures } from './failures.js';
import { drawPools } from './pools.js';
import { drawProgress, drawTitle } from './progress.js';
import { drawThroughput } from './throughput.js';
import { drawTimeline } from './timeline.js';

const RETRY_MS = 2000;
/** Snapshots come every second, so this much silence is a cut link or a blocked coordinator. */
const SILENCE_MS = 10_000;
const CONNECTION_TEXT = {
  live: 'Live',
  ended: 'The run has ended',
  unreachable: 'The coordinator is unreachable. This is its last known state',
};

let pools: readonly Snapshot[] = [];
let chosenId: number | undefined;
let connection: keyof typeof CONNECTION_TEXT | undefined;

function draw(): void {
  const latest = pools.find(({ id }) => id === chosenId) ?? pools.find(({ ended }) => !ended) ?? pools.at(-1);
  if (!latest) return;
  drawTitle(pools);
  drawPools(pools, latest, (id) => {
    chosenId = id;
    draw();
  });
  drawProgress(latest, latest.ended || connection === 'ended', pools.length > 1);
  if (document.hidden) return;
  drawThroughput(latest);
  drawDurations(latest);
  drawTimeline(latest);
  drawFailures(latest);
  drawAgents(latest);
}

function setConnection(state: keyof typeof CONNECTION_TEXT): void {
  if (state === connection) return;
  connection = state;
  byId('connection').className = state;
  byId('connection').textContent = CONNECTION_TEXT[state];
}

/** Tries until the run has ended, since a coordinator with a journal may come back. */
function connect(): void {
  const source = new EventSource(`events${location.search}`);
  let silence = setTimeout(drop, SILENCE_MS);

  function drop(): void {
    clearTimeout(silence);
    source.close();
    if (connection === 'ended') return;
    setConnection('unreachable');
    setTimeout(connect, RETRY_MS);
  }

  source.addEventListener('error', drop);
  source.addEventListener('ended', () => setConnection('ended'));
  source.addEventListener('message', (event: MessageEvent<string>) => {
    clearTimeout(silence);
    silence = setTimeout(drop, SILENCE_MS);
    if (connection !== 'ended') setConnection('live');
    const frame = JSON.parse(event.data) as Frame;
    pools = [frame, ...frame.others];
    draw();
  });
}

addEventListener('resize', draw);
document.addEventListener('visibilitychange', draw);
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', draw);
byId('filter').addEventListener('input', draw);
connect();
