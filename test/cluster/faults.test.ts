import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { startCluster } from './cluster.js';
import { addressOf, docker, dropPackets, follow, inspect, startContainer } from './docker.js';
import { IMAGE } from './images.js';
import { PACE_MS, WORKERS_PER_AGENT } from './job/plan.js';

const SHORT_TIMEOUT_MS = 4000;
/** An agent holds its running tasks, and early ones for about a second at the very most. */
const MAX_REPEATS = WORKERS_PER_AGENT * (2 + 1000 / PACE_MS);
const WORKERS = 3 * WORKERS_PER_AGENT;

async function pause(id) {
  await docker('pause', id);
  return () => docker('unpause', id);
}

test('a killed agent is lost, and only its tasks run again', async ({ annotate }) => {
  const cluster = await startCluster(SHORT_TIMEOUT_MS);
  const [victim, ...others] = cluster.agents;
  await docker('kill', victim);
  await until(() => cluster.historyOf(victim).includes('lost'));
  await cluster.progress(others);

  const { repeats, setups } = await cluster.finish(victim);
  await annotate(`${repeats} tasks ran twice`);
  expect(repeats).toBeLessThanOrEqual(MAX_REPEATS);
  expect(setups).toHaveLength(WORKERS);
});

test('an agent that is paused for less than the timeout carries on, warm', async () => {
  const cluster = await startCluster();
  const [victim, ...others] = cluster.agents;
  const resume = await pause(victim);
  await cluster.progress(others, 100);
  await resume();
  await cluster.progress([victim]);

  expect(cluster.historyOf(victim)).toEqual(['joined']);
  expect(await cluster.finish()).toMatchObject({ repeats: 0, setups: { length: WORKERS } });
});

test('an agent whose packets are dropped for less than the timeout reconnects, warm', async () => {
  const cluster = await startCluster();
  const [victim] = cluster.agents;
  const log = follow(victim);
  const heal = await dropPackets(victim);
  await until(() => log.stderr.includes('gone silent'));
  await heal();
  await until(() => log.stderr.includes('Reconnected'));
  await cluster.progress([victim]);

  expect(cluster.historyOf(victim)).toEqual(['joined']);
  expect(await cluster.finish()).toMatchObject({ repeats: 0, setups: { length: WORKERS } });
});

test.for([
  ['is paused', pause],
  ['has its packets dropped', dropPackets],
] as const)('an agent that %s for longer is lost, and then rejoins', async ([, cutOff], { annotate }) => {
  const cluster = await startCluster(SHORT_TIMEOUT_MS);
  const [victim, ...others] = cluster.agents;
  const heal = await cutOff(victim);
  await until(() => cluster.historyOf(victim).includes('lost'));
  await cluster.progress(others);
  await heal();
  await cluster.progress([victim]);

  expect(cluster.historyOf(victim)).toEqual(['joined', 'lost', 'joined']);
  const { repeats } = await cluster.finish(victim);
  await annotate(`${repeats} tasks ran twice`);
  expect(repeats).toBeLessThanOrEqual(MAX_REPEATS);
});

test('agents that are restarted in turn drain, and nothing runs twice', async () => {
  const cluster = await startCluster();
  for (const agent of cluster.agents) {
    await docker('stop', agent);
    expect(await inspect(agent, '.State.ExitCode')).toBe('0');
    await until(() => cluster.historyOf(agent).length > 1);
    await docker('start', agent);
    await cluster.progress([agent]);
    expect(cluster.historyOf(agent)).toEqual(['joined', 'left', 'joined']);
  }
  expect(await cluster.finish()).toMatchObject({
    repeats: 0,
    setups: { length: 2 * WORKERS },
    teardowns: { length: 2 * WORKERS },
  });
});

test('an agent that is added takes a share, and nothing runs twice', async () => {
  const cluster = await startCluster();
  await cluster.project.compose('up', '--detach', '--no-build', '--no-recreate', '--scale', 'agent=4');
  const agents = await cluster.project.containers('agent');
  expect(agents).toHaveLength(4);
  await cluster.progress(agents);

  expect(await cluster.finish()).toMatchObject({ repeats: 0, setups: { length: 4 * WORKERS_PER_AGENT } });
});

test('a killed coordinator continues at a new address, with warm agents, and nothing runs twice', async () => {
  const cluster = await startCluster();
  const { coordinator, agents, project } = cluster;
  const logs = agents.map((agent) => follow(agent));
  const before = await addressOf(coordinator);
  await docker('kill', coordinator);
  // The engine hands out the lowest free address, so this takes the coordinator's.
  await startContainer('--network', `${project.name}_default`, '--entrypoint=sleep', IMAGE, '600');
  await docker('start', coordinator);
  expect(await addressOf(coordinator)).not.toBe(before);
  cluster.watch();
  await until(() => logs.every(({ stderr }) => stderr.includes('Rejoined a restarted coordinator')));

  expect(await cluster.finish()).toMatchObject({ repeats: 0, setups: { length: WORKERS } });
});
