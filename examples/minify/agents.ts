// Stands in for you, typing `warmpool agent ADDRESS` on two other machines.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import type { Pool } from 'warmpool';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const TETHER = new URL('./tether.js', import.meta.url).href;
const WORKERS_EACH = Math.min(4, Math.ceil(availableParallelism() / 2));
const START_TIMEOUT_MS = 60_000;
const KEPT_LOG_CHARACTERS = 4000;

type Coordinator = Pick<Pool, 'address' | 'token' | 'waitForWorkers'>;

function startAgent({ address, token }: Coordinator, name: string) {
  const args = ['agent', `${address}`, '--name', name, '--workers', `${WORKERS_EACH}`, '--once'];
  const child = spawn(process.execPath, ['--import', TETHER, CLI, ...args], {
    cwd: new URL('../..', import.meta.url), // esbuild has native parts, so an agent loads it from here
    env: { ...process.env, WARMPOOL_TOKEN: token },
    stdio: ['pipe', 'ignore', 'pipe'],
    detached: true, // Ctrl-C is for the coordinator, which then ends the run
  });
  const agent = { name, child, log: '', ended: once(child, 'close') };
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    agent.log = (agent.log + text).slice(-KEPT_LOG_CHARACTERS);
  });
  return agent;
}

/** Resolves once all their workers are ready. They end with this process, and it ends if one of them dies. */
export async function startAgents(pool: Coordinator, names: string[]) {
  const agents = names.map((name) => startAgent(pool, name));
  const showLog = ({ name, log }: (typeof agents)[number]) => console.error(`The log of ${name}:\n${log}`);

  let stopping = false;
  for (const agent of agents) {
    agent.child.on('close', (code, signal) => {
      if (stopping || code === 0) return;
      console.error(`${agent.name} ended early, with ${signal ?? `exit code ${code}`}.`);
      showLog(agent);
      process.exit(1);
    });
  }

  try {
    await pool.waitForWorkers(agents.length * WORKERS_EACH, { timeoutMs: START_TIMEOUT_MS });
  } catch (error) {
    if ((error as Error).name === 'TimeoutError') agents.forEach(showLog);
    throw error;
  }

  return {
    async stop(): Promise<void> {
      stopping = true;
      for (const { child } of agents) child.kill('SIGKILL');
      await Promise.all(agents.map(({ ended }) => ended));
    },
  };
}
