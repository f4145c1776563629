import type { Labels } from '../../shared/identity.js';
import { TOLERATED_THROWS } from '../../shared/protocol/messages.js';
import { isThrow, Outcome, type Report } from '../../shared/protocol/tasks.js';
import type { AgentRecord, WorkerRecord } from './agent-record.js';
import type { World } from './effects.js';
import type { Fleet } from './fleet.js';
import type { Patience } from './patience.js';
import { type Backlog, type Placement, sizeOf } from './placement.js';
import { satisfies } from './task-record.js';

const FIRST_PROBE_MS = 50;
const PROBE_GROWTH = 3;
const MAX_PROBE_MS = 30_000;
/** The interval does not grow while bad inputs are this likely to explain the probes. */
const PLAUSIBLE = 0.01;
/** A worker is replaced after at least this many strikes, once bad inputs are this unlikely to explain them. */
const MIN_STRIKES = 3;
const MAX_CHANCE = 1e-4;

/** How tasks of one name have fared on the workers that are not set aside, since the last one was. */
interface Evidence {
  succeeded: number;
  threw: number;
  succeededAt: number;
}

interface Trial {
  readonly agent: AgentRecord;
  readonly slot: number;
  readonly name: string;
  readonly since: number;
  probeAt: number;
  intervalMs: number;
  probes: number;
  /** Its probes that threw, each after a further success elsewhere. */
  strikes: number;
  struckAt: number;
  /** The latest generation that was found to be bad. */
  convicted: number;
  pardoned: boolean;
}

function workerOf({ agent, slot }: Trial): WorkerRecord {
  return agent.workers[slot] as WorkerRecord;
}

/**
 * Finds out whether a worker that its agent has set aside is bad, or only met bad inputs. It gets one task, a
 * probe, at growing intervals. A success ends the trial, and so does a pardon.
 */
export class Trials {
  private readonly world: World;
  private readonly fleet: Fleet;
  private readonly placement: Placement;
  private readonly patience: Patience;
  /** By session and slot. */
  private readonly open = new Map<string, Trial>();
  private readonly evidence = new Map<string, Evidence>();

  constructor(world: World, fleet: Fleet, placement: Placement, patience: Patience) {
    this.world = world;
    this.fleet = fleet;
    this.placement = placement;
    this.patience = patience;
  }

  get size(): number {
    return this.open.size;
  }

  /** The agent says that the slot is set aside for tasks of this name, or with '' that it no longer is. */
  update(agent: AgentRecord, slot: number, name: string): void {
    const key = `${agent.sessionId}/${slot}`;
    if (!name) {
      agent.aside.delete(slot);
      this.open.delete(key);
      if (this.open.size === 0) this.evidence.clear();
      return;
    }
    const now = this.world.now();
    agent.aside.add(slot);
    // Its throws said nothing about the inputs, if it turns out to be bad.
    const succeededAt = this.evidence.get(name)?.succeededAt ?? -Infinity;
    this.evidence.set(name, { succeeded: 0, threw: 0, succeededAt });
    for (const trial of this.open.values()) if (trial.name === name) trial.strikes = 0;
    this.open.set(key, {
      agent,
      slot,
      name,
      since: now,
      probeAt: now + FIRST_PROBE_MS,
      intervalMs: FIRST_PROBE_MS,
      probes: 0,
      strikes: 0,
      struckAt: now,
      convicted: -1,
      pardoned: false,
    });
  }

  /** For each report while there are trials. */
  witness(agent: AgentRecord, { slot, outcome }: Report, name: string): void {
    const succeeded = outcome === Outcome.Succeeded;
    if (!succeeded && !isThrow(outcome) && outcome !== Outcome.TimedOut) return;
    const evidence = this.evidence.get(name);
    if (agent.aside.has(slot)) {
      const trial = this.open.get(`${agent.sessionId}/${slot}`) as Trial;
      if (!succeeded) this.probeThrew(trial, name);
      else if (name === trial.name && trial.convicted < 0) this.blameInputs(trial);
    } else if (evidence && succeeded) {
      evidence.succeeded++;
      evidence.succeededAt = this.world.now();
    } else if (evidence) evidence.threw++;
  }

  /** The workers that are set aside, with little against them so far. */
  unproven(requires: Labels | undefined): WorkerRecord[] {
    return [...this.open.values()]
      .filter(({ strikes, convicted }) => strikes < MIN_STRIKES && convicted < 0)
      .map(workerOf)
      .filter(
        ({ state, agent }) => state === 'ready' && agent.available && satisfies(agent.hello.labels, requires),
      );
  }

  /** Pardons, and has `probe` offer a task to each worker that is due one. Returns when to come back. */
  advance(now: number, probe: (worker: WorkerRecord) => void): number {
    const waiting = [...this.placement.backlogs.values()].filter((backlog) => sizeOf(backlog) > 0);
    let next = Infinity;
    for (const trial of this.open.values()) {
      const { agent } = trial;
      const worker = workerOf(trial);
      const backlogs = waiting.filter(({ requires }) => satisfies(agent.hello.labels, requires));
      // While no task waits for it, a worker is not missed.
      if (trial.pardoned || backlogs.length === 0) continue;
      if (!this.isWorthHolding(trial, backlogs, now)) this.pardon(trial);
      else if (now < trial.probeAt) next = Math.min(next, trial.probeAt);
      else if (worker.assigned === 0 && (worker.state === 'ready' || worker.state === 'lazy')) {
        if (worker.addressed || worker.generation > trial.convicted) probe(worker);
      }
    }
    return next;
  }

  /** Only while others can do its work, and tasks of that name succeed there, or may yet. */
  private isWorthHolding({ name, since }: Trial, backlogs: readonly Backlog[], now: number): boolean {
    const { fleet, placement, patience } = this;
    const { succeeded, threw, succeededAt } = this.evidence.get(name) as Evidence;
    if (!backlogs.every((backlog) => placement.hasUsableWorker(backlog))) return false;
    if (threw > succeeded && threw > TOLERATED_THROWS * fleet.workers.size) return false;
    if (now - succeededAt < patience.ms) return true;
    if (now - since >= patience.ms) return false;
    if (fleet.census.starting + fleet.census.lazy > 0) return true;
    for (const { tickets } of fleet.agents.values())
      for (const { spec, placedOn } of tickets.values()) if (spec.name === name && !placedOn) return true;
    return false;
  }

  /** This worker has turned out to be good, which speaks for those that were set aside with it. */
  private blameInputs(cleared: Trial): void {
    for (const trial of this.open.values())
      if (trial !== cleared && trial.name === cleared.name && trial.strikes === 0 && trial.convicted < 0)
        this.pardon(trial);
  }

  private pardon(trial: Trial): void {
    if (!trial.pardoned) trial.agent.send({ type: 'pardon', slot: trial.slot });
    trial.pardoned = true;
  }

  private probeThrew(trial: Trial, name: string): void {
    const now = this.world.now();
    if (now < trial.probeAt || trial.pardoned) return;
    const { succeeded, threw, succeededAt } = this.evidence.get(trial.name) as Evidence;
    const plausible = threw > 0 && (threw / (succeeded + threw)) ** ++trial.probes > PLAUSIBLE;
    if (!plausible) trial.intervalMs = Math.min(trial.intervalMs * PROBE_GROWTH, MAX_PROBE_MS);
    trial.probeAt = now + trial.intervalMs;
    if (name !== trial.name || succeededAt <= trial.struckAt) return;
    trial.struckAt = now;
    const badInputs = (threw + 1) / (succeeded + threw + 2);
    if (++trial.strikes >= MIN_STRIKES && badInputs ** trial.strikes < MAX_CHANCE) this.convict(trial, now);
  }

  private convict(trial: Trial, now: number): void {
    const { agent, slot, name } = trial;
    const { info, generation, addressed } = workerOf(trial);
    if (trial.convicted < 0) {
      const fate = addressed ? 'set aside, but kept for the state that was addressed to it' : 'replaced';
      const text = `Worker ${info.id} on ${info.agent} is ${fate}: ${name} keeps failing there, and succeeds elsewhere.`;
      this.world.emit({ type: 'warning', text });
    }
    trial.convicted = generation;
    if (addressed) return;
    agent.send({ type: 'replace', slot, generation });
    trial.strikes = 0;
    trial.probeAt = now;
  }
}
