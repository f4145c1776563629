import { hasFiles, type Payload } from '../../../shared/codec/index.js';
import { type Entry, entriesIn } from '../../../shared/files/entry.js';
import type { PriorityQueue } from '../../../shared/priority-queue.js';
import type { AgentRecord } from '../agent-record.js';
import type { World } from '../effects.js';
import type { Fleet } from '../fleet.js';
import { satisfies, type TaskRecord } from '../task-record.js';
import { Refusals } from './refusals.js';
import { Whereabouts } from './whereabouts.js';

/** How far down a backlog an agent looks for a task whose files are not elsewhere. */
const LOOK_AHEAD = 16;
/** How often a task is passed over for that. */
const MAX_PASSES = 64;

/** Whether the agent could be given the task in this round of the dispatch. */
export type HasRoom = (agent: AgentRecord, task: TaskRecord) => boolean;

export interface Match {
  readonly task: TaskRecord;
  readonly agent: AgentRecord;
}

/** Sends a task to an agent that has its files, unless that would leave a worker idle. */
export class Nearness {
  readonly refusals: Refusals;
  private readonly fleet: Fleet;
  private readonly whereabouts = new Whereabouts();
  private readonly notes = new WeakMap<TaskRecord, { readonly entries: readonly Entry[]; passes: number }>();
  /** The agents that may hold tasks early to fetch their files. */
  private readonly fetchers = new Set<AgentRecord>();
  /** The ticket under which a task was asked back. That happens once, in case the idle agent does not take it. */
  private readonly recalled = new WeakMap<TaskRecord, number>();
  private local: AgentRecord | null | undefined;

  constructor(world: World, fleet: Fleet) {
    this.fleet = fleet;
    this.refusals = new Refusals(world, fleet);
  }

  /**
   * For an agent with room, and a queue whose first task has files: takes a task out, and says who gets it. Gives
   * nothing if the agent has to wait.
   */
  match(agent: AgentRecord, queue: PriorityQueue<TaskRecord>, hasRoom: HasRoom): Match | undefined {
    if (!this.refusals.allow(agent)) return undefined;
    const passed: TaskRecord[] = [];
    const { priority } = (queue.peek() as TaskRecord).spec;
    let match: Match | undefined;
    while (!match && passed.length < LOOK_AHEAD && queue.peek()?.spec.priority === priority) {
      const task = queue.pop() as TaskRecord;
      const taker = this.takerOf(task, agent, hasRoom);
      if (taker) match = { task, agent: taker };
      else passed.push(task);
    }
    match ??= { task: passed.shift() as TaskRecord, agent };
    for (const task of passed) queue.push(task);
    this.sent(match);
    return match;
  }

  /** For every task with files that ends well. */
  succeeded(agent: AgentRecord, task: TaskRecord, result: Payload): void {
    if (hasFiles(task.args)) this.refusals.forgive(agent);
    if (!agent.local) this.whereabouts.note(agent, entriesIn(result));
  }

  /** Asks back the tasks that wait on one agent, while `idle` agents that could run them have nothing to do. */
  recall(idle: ReadonlySet<AgentRecord>): void {
    if (this.fetchers.size === 0 || idle.size === 0) return;
    const lanes = new Map<AgentRecord, number>();
    for (const agent of idle)
      if (agent.available && this.refusals.allow(agent)) lanes.set(agent, agent.capacity.lanes - agent.load);
    for (const agent of this.fetchers) {
      if (agent.tickets.size === 0) this.fetchers.delete(agent);
      const surplus = agent.load - agent.capacity.lanes - agent.capacity.coldLanes;
      if (surplus <= 0) continue;
      const tickets: number[] = [];
      const unplaced = [...agent.tickets.values()]
        .filter(({ placedOn }) => !placedOn)
        .sort((a, b) => a.ticket - b.ticket);
      for (const task of unplaced.slice(-surplus)) {
        const asked = this.recalled.get(task);
        if (task.state === 'done' || (asked ?? task.ticket) !== task.ticket) continue;
        // One that is on its way back has its lane already.
        if (!takeLane(lanes, task) || asked !== undefined) continue;
        this.recalled.set(task, task.ticket);
        tickets.push(task.ticket);
      }
      if (tickets.length > 0) agent.send({ type: 'recall', tickets });
    }
  }

  /** Undefined if the task had better wait for an agent that is busy. */
  private takerOf(task: TaskRecord, asking: AgentRecord, hasRoom: HasRoom): AgentRecord | undefined {
    const own = hasRoom(asking, task) ? asking : undefined;
    if (!hasFiles(task.args) || asking.local) return own;
    const note = this.noteOf(task);
    const shares = this.whereabouts.shares(note.entries);
    const suits = (agent: AgentRecord): boolean =>
      agent.available && this.refusals.allow(agent) && satisfies(agent.hello.labels, task.policy.requires);
    const nearer = [...shares]
      .filter(([agent, share]) => share > (shares.get(asking) ?? 0) && suits(agent))
      .sort((a, b) => b[1] - a[1])
      .map(([agent]) => agent);
    if (this.local === undefined)
      this.local = [...this.fleet.agents.values()].find(({ local }) => local) ?? null;
    // Local workers have every file.
    const local =
      this.local && suits(this.local) && (nearer.length > 0 || !shares.has(asking)) ? [this.local] : [];
    const taker = [...nearer, ...local].find((agent) => hasRoom(agent, task));
    return taker ?? (nearer.length > 0 && note.passes++ < MAX_PASSES ? undefined : own);
  }

  private sent({ task, agent }: Match): void {
    if (agent.local || !hasFiles(task.args)) return;
    this.whereabouts.note(agent, this.noteOf(task).entries);
    this.notes.delete(task);
    this.fetchers.add(agent);
  }

  private noteOf(task: TaskRecord): { readonly entries: readonly Entry[]; passes: number } {
    const note = this.notes.get(task) ?? { entries: entriesIn(task.args), passes: 0 };
    this.notes.set(task, note);
    return note;
  }
}

function takeLane(lanes: Map<AgentRecord, number>, task: TaskRecord): boolean {
  for (const [agent, count] of lanes) {
    if (count <= 0 || !satisfies(agent.hello.labels, task.policy.requires)) continue;
    lanes.set(agent, count - 1);
    return true;
  }
  return false;
}
