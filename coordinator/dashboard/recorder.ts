import type { WorkerInfo } from '../../shared/identity.js';
import type { AgentEvent, AgentStatus, WorkerEvent } from '../api/status.js';
import type { FailureKind, TaskError } from '../api/task-error.js';
import type { Observer, PoolView } from '../monitor/observer.js';
import { type Estimate, Pace } from '../monitor/pace.js';
import { clip } from './clip.js';
import { Durations } from './durations.js';
import { FailureGroups } from './failure-groups.js';
import { History } from './history.js';
import { Lanes } from './lanes.js';
import type { AgentSummary, Change, Snapshot } from './snapshot.js';

/** For agents and for workers each, so that crashing workers do not hide a lost agent. */
const MAX_CHANGES = 50;

let lastId = 0;

/** Keeps what the page and the metrics show, in bounded memory. `sample` is due every `CELL_MS`. */
export class Recorder implements Observer {
  readonly durations = new Durations();
  readonly failuresByKind: Record<FailureKind, number> = {
    thrown: 0,
    timeout: 0,
    cancelled: 0,
    crashed: 0,
    lost: 0,
    setup: 0,
    encoding: 0,
    callback: 0,
  };
  lostAgents = 0;
  private readonly id = ++lastId;
  private readonly startedAt = Date.now();
  private readonly startedAtMs = performance.now();
  private readonly lanes = new Lanes(this.durations);
  private readonly history = new History();
  private readonly failures = new FailureGroups();
  private readonly pace = new Pace();
  private estimate: Estimate;
  private readonly agentChanges: Change[] = [];
  private readonly workerChanges: Change[] = [];

  constructor(readonly view: PoolView) {
    this.estimate = this.pace.update(view.counts(), 0);
  }

  ran(worker: WorkerInfo, taskName: string, durationMs: number, succeeded: boolean): void {
    const histogram = this.durations.of(taskName);
    histogram.add(durationMs);
    const lane = this.lanes.of(worker);
    lane.ran(histogram, durationMs);
    if (!succeeded) lane.failed = true;
  }

  failed(error: TaskError): void {
    this.failuresByKind[error.kind]++;
    this.failures.add(error, this.elapsedMs());
  }

  agent({ name, host, state }: AgentEvent): void {
    if (state === 'lost') this.lostAgents++;
    this.note(this.agentChanges, clip(name), state, host === name ? '' : host);
  }

  worker({ worker, state, reason }: WorkerEvent): void {
    if (reason === undefined) return;
    this.note(this.workerChanges, `${clip(worker.agent)} #${worker.slot}`, state, reason);
    this.lanes.of(worker).failed = true;
  }

  sample(): void {
    const atMs = this.elapsedMs();
    const { tasks, agents } = this.view.status();
    this.estimate = this.pace.update(tasks, atMs);
    this.history.sample(tasks, atMs);
    this.lanes.sample(agents, this.view.activity(), atMs);
  }

  snapshot(): Snapshot {
    const { tasks, agents } = this.view.status();
    return {
      id: this.id,
      name: this.view.name,
      named: this.view.named,
      ended: false,
      traffic: { ...this.view.traffic() },
      startedAt: this.startedAt,
      elapsedMs: this.elapsedMs(),
      tasks,
      pace: this.estimate,
      readyWorkers: this.view.readyWorkers(),
      history: this.history.points,
      durations: this.durations.summaries(),
      lanes: this.lanes.summaries(),
      agents: agents.map(summarise),
      changes: [...this.agentChanges, ...this.workerChanges].sort((a, b) => b.atMs - a.atMs),
      failures: this.failures.groups(),
      forgottenFailures: this.failures.forgotten,
    };
  }

  private elapsedMs(): number {
    return performance.now() - this.startedAtMs;
  }

  private note(changes: Change[], subject: string, state: Change['state'], detail: string): void {
    changes.unshift({ atMs: this.elapsedMs(), subject, state, detail: clip(detail) });
    changes.splice(MAX_CHANGES);
  }
}

function summarise({ name, host, labels, workers }: AgentStatus): AgentSummary {
  const pairs = Object.entries(labels).map(([key, value]) => `${key}=${value}`);
  return {
    name: clip(name),
    host: clip(host),
    labels: clip(pairs.join(' ')),
    workers: workers.length,
    readyWorkers: workers.filter((worker) => worker.state === 'ready').length,
  };
}
