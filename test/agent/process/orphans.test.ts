import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { clusterOf, poolOf } from '../../support/pools.js';
import { isAlive, project, start, until } from '../../support/processes.js';
import { traceOf } from '../../support/trace.js';

/** A worker with every kind of process under it. A `hidden` child has a session and an environment of its own. */
function family({ hidden }) {
  const trace = traceOf();
  const source = `${trace.prelude}
    import { execSync, spawn } from 'node:child_process';
    import { spawnBackend } from 'warmpool/worker';
    async function breed() {
      const pids = [
        process.pid,
        (await spawnBackend('sleep', ['120'])).pid,
        (await spawnBackend('sh', ['-c', 'trap "" HUP TERM; exec sleep 120'], { pty: true })).pid,
        spawn('sleep', ['120'], { detached: true, stdio: 'ignore' }).pid,
        Number(execSync('setsid sleep 120 >/dev/null 2>&1 & echo $!')),
        Number(execSync('env -i bash -mc "sleep 120 >/dev/null 2>&1 & echo \\\\$!" 2>/dev/null')),
      ];
      if (${hidden}) pids.push(spawn('/bin/sleep', ['120'], { detached: true, stdio: 'ignore', env: {} }).pid);
      note('pids', ...pids);
    }
    export async function spin() { await breed(); while (true) {} }
    export async function wait() { await breed(); await opened('end'); }`;
  async function born() {
    const pids = (await trace.noted('pids'))[0].split(' ').map(Number);
    onTestFinished(() => pids.filter(isAlive).forEach((pid) => process.kill(pid, 'SIGKILL')));
    expect(pids.filter(isAlive)).toHaveLength(hidden ? 7 : 6);
    return { worker: pids[0], gone: () => until(() => !pids.some(isAlive), 20_000) };
  }
  return { trace, source, born };
}

test('nothing outlives a worker that is killed', async () => {
  const { source, born } = family({ hidden: false });
  const pool = await poolOf(source, { workers: 1 });
  const failure = pool.apply('spin', [], { crashRetries: 0 }).catch((error) => error);
  const { worker, gone } = await born();
  process.kill(worker, 'SIGKILL');
  await gone();
  expect(await failure).toMatchObject({ kind: 'crashed' });
});

test('nothing outlives a cancelled task that will not stop', async () => {
  const { source, born } = family({ hidden: true });
  const task = (await poolOf(source, { workers: 1 })).apply('spin');
  const { gone } = await born();
  task.cancel();
  await gone();
});

test('nothing outlives close()', async () => {
  const { trace, source, born } = family({ hidden: true });
  const pool = await poolOf(source, { workers: 1 });
  void pool.apply('wait');
  const { gone } = await born();
  trace.open('end');
  await pool.close();
  await gone();
});

test.each(['spin', 'wait'])('nothing outlives an agent that is killed: %s', async (name) => {
  const { source, born } = family({ hidden: true });
  const { pool, agents } = await clusterOf(source, [[]]);
  void pool.apply(name);
  const { gone } = await born();
  agents[0].child.kill('SIGKILL');
  await gone();
});

test('nothing outlives a program that is killed', async () => {
  const { source, born } = family({ hidden: true });
  const cwd = project({
    'tasks.js': source,
    'job.js': `import { createPool } from 'warmpool';
      await (await createPool('./tasks.js', { workers: 1 })).apply('spin');`,
  });
  const program = start(['job.js'], { cwd });
  const { gone } = await born();
  program.child.kill('SIGKILL');
  await gone();
});

test('titles tell agents and workers apart', async () => {
  const { pool, agents } = await clusterOf('export const task = () => {};', [['--workers', '2']]);
  const titleOf = (pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ').trim();
  expect(titleOf(agents[0].pid)).toBe(`warmpool-agent@${pool.address}`);
  for (const { id, pid } of pool.status().agents[0].workers)
    expect(titleOf(pid)).toBe(`warmpool-worker ${id} on agent0`);
});
