import { formatDuration, formatSpan } from '../../monitor/figures.js';
import { CELL_MS, COLOURS, LANE_CELLS, type LaneSummary, type Snapshot } from '../snapshot.js';
import { cellPalette, paintCells } from './cells.js';
import { byId, cut, element, fill, nothing, swatch } from './dom.js';

/** Up to this many lanes get a labelled row each. More are drawn as one block an agent. */
const MAX_LABELLED = 32;
/** Above this many, the blocks stand side by side. */
const MAX_IN_ONE_COLUMN = 96;
/** A larger agent takes several blocks. */
const MAX_IN_BLOCK = 64;
const MIN_CELLS = 30;

/** A label, some lanes and a note. Kept from one snapshot to the next, since canvases are costly to make. */
class Strip {
  private readonly label = element('div', 'label');
  private readonly canvas = element('canvas', '');
  private readonly note = element('div', 'note');
  readonly root = element('div', 'strip', this.label, this.canvas, this.note);
  private lanes: readonly LaneSummary[] = [];

  constructor() {
    this.canvas.addEventListener('mousemove', ({ offsetY }) => {
      const lane = this.lanes[Math.floor((offsetY / this.canvas.clientHeight) * this.lanes.length)];
      this.canvas.title = lane ? `${nameOf(lane)}: ${doing(lane)}` : '';
    });
  }

  draw(
    lanes: readonly LaneSummary[],
    label: string,
    note: string,
    cells: number,
    palette: Uint32Array,
  ): void {
    this.lanes = lanes;
    fill(this.label, cut(label));
    fill(this.note, cut(note));
    this.canvas.style.setProperty('--lanes', String(lanes.length));
    paintCells(this.canvas, lanes, cells, palette);
  }
}

const strips: Strip[] = [];
const byName = new Intl.Collator('en', { numeric: true });

export function drawTimeline(snapshot: Snapshot): void {
  const filter = (byId('filter') as HTMLInputElement).value.trim().toLowerCase();
  const lanes = snapshot.lanes
    .filter((lane) => lane.agent.toLowerCase().includes(filter))
    .sort(
      (a, b) =>
        byName.compare(a.agent, b.agent) || byName.compare(a.membership, b.membership) || a.slot - b.slot,
    );
  const cells = Math.min(LANE_CELLS, Math.max(MIN_CELLS, Math.floor(snapshot.elapsedMs / CELL_MS)));
  const labelled = lanes.length <= MAX_LABELLED;
  const blocks = labelled ? lanes.map((lane) => [lane]) : byAgent(lanes);
  const palette = cellPalette();

  const box = byId('timeline');
  box.className = labelled ? 'labelled' : lanes.length <= MAX_IN_ONE_COLUMN ? 'blocks' : 'columns';
  if (strips.length === 0) box.replaceChildren();
  for (const strip of strips.splice(blocks.length)) strip.root.remove();
  if (blocks.length === 0) box.append(nothing(filter ? 'No agent has such a name.' : 'No workers.'));
  for (const [index, block] of blocks.entries()) {
    const first = block[0] as LaneSummary;
    const strip = (strips[index] ??= new Strip());
    if (!strip.root.isConnected) box.append(strip.root);
    if (labelled) strip.draw(block, nameOf(first), doing(first), cells, palette);
    else
      strip.draw(
        block,
        `${nameOf(first)}${block.length > 1 ? `–${block.at(-1)?.slot}` : ''}`,
        busyCount(block),
        cells,
        palette,
      );
  }
  fill(byId('window'), `the last ${formatSpan(cells * CELL_MS)}; fainter is less busy`);
  drawLegend(snapshot);
}

function byAgent(lanes: readonly LaneSummary[]): LaneSummary[][] {
  const blocks: LaneSummary[][] = [];
  for (const lane of lanes) {
    const block = blocks.at(-1);
    if (block?.[0]?.membership === lane.membership && block.length < MAX_IN_BLOCK) block.push(lane);
    else blocks.push([lane]);
  }
  return blocks;
}

function nameOf(lane: LaneSummary): string {
  return `${lane.agent} #${lane.slot}`;
}

function doing({ state, task }: LaneSummary): string {
  if (state === 'stopped' || state === 'failed' || !task) return state === 'ready' ? 'idle' : state;
  return task.runningMs === undefined ? task.name : `${task.name} · ${formatDuration(task.runningMs)}`;
}

function busyCount(lanes: readonly LaneSummary[]): string {
  const present = lanes.filter((lane) => lane.state !== 'stopped');
  if (present.length === 0) return 'gone';
  return `${present.filter((lane) => lane.task).length} of ${present.length} busy`;
}

function drawLegend({ durations }: Snapshot): void {
  const entries = durations.slice(0, COLOURS).map(({ name, colour }) => {
    const shared = colour === COLOURS - 1 && durations.length > COLOURS;
    return [`task-${colour}`, shared ? 'other tasks' : name] as const;
  });
  const all = [...entries, ['bad', 'failure'], ['starting', 'starting'], ['idle', 'idle']] as const;
  fill(byId('legend'), ...all.map(([colour, name]) => element('span', 'named', swatch(colour), cut(name))));
}
