import { placeOf, type WorkerInfo, type WorkerState } from '../../shared/identity.js';
import type { AgentStatus } from '../api/status.js';
import type { Activity } from '../monitor/observer.js';
import { clip } from './clip.js';
import type { Durations, Histogram } from './durations.js';
import { BUSY_LEVELS, CELL_MS, Cell, LANE_CELLS, type LaneSummary } from './snapshot.js';

const MAX_DEPARTED = 1000;
const MAX_SURPLUS_MS = 2 * CELL_MS;

/** The recent past of one slot. Between samples it only adds up, so a finished task needs no clock. */
class Lane {
  state: WorkerState = 'stopped';
  /** Whether an attempt has failed since the last sample. */
  failed = false;
  private readonly cells = Buffer.alloc(LANE_CELLS);
  private finishedMs = 0;
  private finishedTask: Histogram | undefined = undefined;
  /** The time of unfinished tasks that earlier cells already show. */
  private creditedMs = 0;
  /** Reports come unevenly, so what overfills one cell is what a later one lacks. */
  private surplusMs = 0;
  private task: LaneSummary['task'] = undefined;

  constructor(
    private readonly membership: string,
    private readonly agent: string,
    private readonly slot: number,
  ) {}

  ran(task: Histogram, durationMs: number): void {
    this.finishedMs += durationMs;
    this.finishedTask = task;
  }

  /** Closes the `count` cells of the last `spanMs`: more than one when the sample comes late. */
  advance(count: number, spanMs: number, running: readonly Activity[], durations: Durations): void {
    const runningMs = running.reduce((sum, activity) => sum + activity.runningMs, 0);
    const busyMs = this.surplusMs + this.finishedMs + runningMs - this.creditedMs;
    const share = busyMs / spanMs;
    const current = running[0];
    const task = current ? durations.of(current.taskName) : this.finishedTask;

    let cell: number = this.state === 'starting' ? Cell.starting : Cell.idle;
    if (this.state === 'stopped' || this.state === 'failed') cell = Cell.absent;
    if (task) {
      const level = Math.min(BUSY_LEVELS - 1, Math.max(0, Math.floor(share * BUSY_LEVELS)));
      cell = Cell.busy + task.colour * BUSY_LEVELS + level;
    }
    const added = Math.min(count, LANE_CELLS);
    this.cells.copyWithin(0, added).fill(cell, LANE_CELLS - added);
    if (this.failed) this.cells[LANE_CELLS - 1] = cell + Cell.failedFlag;

    this.task = task && { name: task.name, runningMs: current && Math.round(current.runningMs) };
    this.creditedMs = runningMs;
    this.surplusMs = Math.min(MAX_SURPLUS_MS, Math.max(0, busyMs - spanMs));
    this.finishedMs = 0;
    this.finishedTask = undefined;
    this.failed = false;
  }

  get blank(): boolean {
    return this.cells.every((cell) => cell === Cell.absent);
  }

  summary(): LaneSummary {
    const { membership, agent, slot, state, task } = this;
    return { membership, agent, slot, state, task, cells: this.cells.toString('base64') };
  }
}

/** The timeline: a lane for each slot, kept until its last worker has scrolled out of view. */
export class Lanes {
  private readonly byPlace = new Map<string, Lane>();
  private byWorker = new WeakMap<WorkerInfo, Lane>();
  private closedCells = 0;
  private sampledAtMs = 0;

  constructor(private readonly durations: Durations) {}

  of(worker: WorkerInfo): Lane {
    let lane = this.byWorker.get(worker);
    if (!lane) {
      lane = this.at(worker.id, worker.agent, worker.slot);
      this.byWorker.set(worker, lane);
    }
    return lane;
  }

  sample(agents: readonly AgentStatus[], activity: readonly Activity[], atMs: number): void {
    const count = Math.max(1, Math.round(atMs / CELL_MS) - this.closedCells);
    const spanMs = Math.max(1, atMs - this.sampledAtMs);
    this.closedCells += count;
    this.sampledAtMs = atMs;

    for (const lane of this.byPlace.values()) lane.state = 'stopped';
    for (const { name, workers } of agents) {
      for (const { id, slot, state } of workers) {
        const lane = this.at(id, name, slot);
        // A worker on its way out may share the slot with a successor that has not begun.
        if (lane.state !== 'ready' && lane.state !== 'retiring') lane.state = state;
      }
    }
    const running = new Map<string, Activity[]>();
    for (const task of activity) {
      const place = placeOf(task.workerId);
      if (!running.get(place)?.push(task)) running.set(place, [task]);
    }
    for (const [place, lane] of this.byPlace) {
      lane.advance(count, spanMs, running.get(place) ?? [], this.durations);
    }
    this.forgetDeparted();
  }

  summaries(): LaneSummary[] {
    return [...this.byPlace.values()].map((lane) => lane.summary());
  }

  private at(workerId: string, agent: string, slot: number): Lane {
    const place = placeOf(workerId);
    const lane = this.byPlace.get(place) ?? new Lane(placeOf(place), clip(agent), slot);
    this.byPlace.set(place, lane);
    return lane;
  }

  private forgetDeparted(): void {
    const departed = [...this.byPlace].filter(([, lane]) => lane.state === 'stopped');
    for (const [index, [place, lane]] of departed.entries()) {
      if (index >= departed.length - MAX_DEPARTED && !lane.blank) continue;
      this.byPlace.delete(place);
      this.byWorker = new WeakMap();
    }
  }
}
