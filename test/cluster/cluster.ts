import { expect, onTestFailed } from 'vitest';
import { until } from '../support/processes.js';
import { composeProject, docker, follow } from './docker.js';
import { JOB_IMAGE } from './images.js';
import { hasFollowUp, isAtMostOnce, TASKS, WORKERS_PER_AGENT } from './job/plan.js';

/** Every task's id and right result. */
function expectedResults() {
  const results = new Map<string, unknown>();
  for (let n = 0; n < TASKS; n++) {
    results.set(`square:${n}`, n * n);
    if (hasFollowUp(n)) results.set(`label:${n}`, `${n} squared is ${n * n}`);
  }
  return results;
}

/** A coordinator and three agents from deploy/compose.yaml. Resolves in the middle of their job. */
export async function startCluster(agentTimeoutMs = 15_000) {
  const project = await composeProject(
    {
      PROGRAM: 'job.ts',
      AGENT_TIMEOUT_MS: String(agentTimeoutMs),
      WARMPOOL_WORKERS: String(WORKERS_PER_AGENT),
    },
    ['deploy/compose.yaml', 'test/cluster/compose.yaml'],
  );
  await project.compose('up', '--detach', '--no-build', '--scale', 'agent=3');
  const [[coordinator], agents] = await Promise.all(['coordinator', 'agent'].map(project.containers));
  const cluster = new Cluster(project, coordinator, agents);
  cluster.watch();
  await cluster.progress(agents, 50);
  return cluster;
}

class Cluster {
  private events: { agent?: string; state?: string; outcomes?: [string, unknown][] }[] = [];
  private results: Record<string, number> = {};
  private log!: ReturnType<typeof follow>;

  constructor(
    readonly project: Awaited<ReturnType<typeof composeProject>>,
    readonly coordinator: string,
    readonly agents: string[],
  ) {
    onTestFailed(() =>
      console.error(
        this.log.stderr,
        this.results,
        this.events.filter(({ agent }) => agent),
      ),
    );
  }

  /** Reads the coordinator's output from its first line. Call it again after restarting the coordinator. */
  watch() {
    this.events = [];
    this.results = {};
    this.log = follow(this.coordinator, (line) => {
      const event = JSON.parse(line);
      if (event.resultFrom) this.results[event.resultFrom] = (this.results[event.resultFrom] ?? 0) + 1;
      else this.events.push(event);
    });
  }

  /** Waits until each of these agents has delivered `count` more results. */
  async progress(agents: string[], count = 50) {
    const before = { ...this.results };
    await until(
      () => agents.every((agent) => (this.results[agent] ?? 0) >= (before[agent] ?? 0) + count),
      90_000,
    );
  }

  /** Such as `['joined', 'lost']`. */
  historyOf(agent) {
    return this.events.filter((event) => event.agent === agent).map(({ state }) => state);
  }

  /** Runs a shell command on the shared volume. */
  onVolume(script) {
    const volume = `${this.project.name}_data:/data`;
    return docker('run', '--rm', '--network=none', '-v', volume, '--entrypoint=sh', JOB_IMAGE, '-c', script);
  }

  /**
   * Lets the job run to its end, and checks every outcome. Only the work of `victim` may have suffered: a task
   * that it started may have run once more, and an at-most-once task may be `lost`.
   */
  async finish(victim?: string) {
    const startedBefore = Number(await this.onVolume('sort -u /data/executions | wc -l; touch /data/hurry'));
    expect(await docker('wait', this.coordinator)).toBe('0');
    await this.log.ended;
    const expected = expectedResults();
    expect(startedBefore, 'the fault was over before the job').toBeLessThan(expected.size);

    const files = await this.onVolume('cd /data; cat executions; echo; cat setups; echo; cat teardowns');
    const [executions, setups, teardowns] = files.split('\n\n').map((text) => text.split('\n'));
    const runners = new Map<string, string[]>();
    for (const [id, agent] of executions.map((line) => line.split(' '))) {
      runners.set(id, [...(runners.get(id) ?? []), agent]);
    }
    const atMostOnce = (id) => id.startsWith('square:') && isAtMostOnce(Number(id.split(':')[1]));

    const outcomes = this.events.flatMap((event) => event.outcomes ?? []);
    expect(outcomes.length, 'callbacks').toBe(expected.size);
    expect(new Set(outcomes.map(([id]) => id)).size, 'tasks with a callback').toBe(expected.size);
    const wrong = outcomes.filter(([id, value]) => value !== expected.get(id) || !runners.has(id));
    const lost = victim ? wrong.filter(([id]) => atMostOnce(id)).slice(0, WORKERS_PER_AGENT) : [];
    expect(wrong).toEqual(lost.map(([id]) => [id, { failed: 'lost' }]));

    const repeated = [...runners].filter(([, agents]) => agents.length > 1);
    const excused = ([id, agents]) => !atMostOnce(id) && agents.length === 2 && agents.includes(victim);
    expect(repeated.filter((entry) => !excused(entry))).toEqual([]);
    return { repeats: repeated.length, setups, teardowns };
  }
}
