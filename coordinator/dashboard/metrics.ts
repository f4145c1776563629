import type { WorkerState } from '../../shared/identity.js';
import type { PoolStatus } from '../api/status.js';
import type { Recorder } from './recorder.js';
import { BUCKET_BOUNDS_MS, type DurationSummary } from './snapshot.js';

const LIVE_STATES: readonly WorkerState[] = ['lazy', 'starting', 'ready', 'retiring', 'failed'];
/** Two buckets a decade, from 100 µs. Each must be one of `BUCKET_BOUNDS_MS`. */
const EXPORTED_BOUNDS_MS = new Set([
  0.1, 0.3, 1, 3, 10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6, 3e6,
]);

/** What follows the family's name, and the value. */
type Sample = readonly [suffix: string, value: number];

/** Prometheus's text format. It is served without the secret, so task names are the only users' text in it. */
export function metricsText({ tasks, agents }: PoolStatus, recorder: Recorder): string {
  const workers = agents.flatMap((agent) => agent.workers);
  const byState = LIVE_STATES.map(
    (state): Sample => [`{state="${state}"}`, workers.filter((worker) => worker.state === state).length],
  );
  const byKind = Object.entries(recorder.failuresByKind).map(
    ([kind, count]): Sample => [`{kind="${kind}"}`, count],
  );
  const durations = recorder.durations.summaries().flatMap(histogramSamples);
  return [
    family('tasks_queued', 'gauge', 'Tasks waiting to run.', [['', tasks.queued]]),
    family('tasks_running', 'gauge', 'Tasks running.', [['', tasks.running]]),
    family('tasks_succeeded_total', 'counter', 'Tasks that succeeded.', [['', tasks.succeeded]]),
    family('tasks_failed_total', 'counter', 'Tasks that failed for good, by kind.', byKind),
    family('task_duration_seconds', 'histogram', 'Time that attempts took on a worker.', durations),
    family('workers', 'gauge', 'Workers, by state.', byState),
    family('agents', 'gauge', 'Agents in the pool, the local one included.', [['', agents.length]]),
    family('agents_lost_total', 'counter', 'Agents that were lost.', [['', recorder.lostAgents]]),
  ].join('');
}

function family(name: string, type: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.map(([suffix, value]) => `warmpool_${name}${suffix} ${value}\n`);
  return `# HELP warmpool_${name} ${help}\n# TYPE warmpool_${name} ${type}\n${lines.join('')}`;
}

function histogramSamples({ name, buckets, attempts, totalMs }: DurationSummary): Sample[] {
  const task = `task="${name.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`;
  const samples: Sample[] = [];
  let within = 0;
  for (const [index, boundMs] of BUCKET_BOUNDS_MS.entries()) {
    within += buckets[index] ?? 0;
    if (EXPORTED_BOUNDS_MS.has(boundMs)) samples.push([`_bucket{${task},le="${boundMs / 1000}"}`, within]);
  }
  return [
    ...samples,
    [`_bucket{${task},le="+Inf"}`, attempts],
    [`_sum{${task}}`, totalMs / 1000],
    [`_count{${task}}`, attempts],
  ];
}
