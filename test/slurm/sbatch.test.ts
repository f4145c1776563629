import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { attempt, output, requireCommand } from '../support/commands.js';
import { CLI, folder, isAlive, project, ROOT, until } from '../support/processes.js';

const TASKS = `
  import { writeFileSync } from 'node:fs';
  export function where() { return { step: process.env.SLURM_STEP_ID, pids: [process.pid, process.ppid] }; }
  export function teardown() { writeFileSync('torn-down', ''); }
  export function fail() { throw new Error('no good'); }
  export function killAgent() { process.kill(process.ppid, 'SIGKILL'); for (;;); }`;

beforeAll(() => requireCommand(['sinfo'], 'These tests need a Slurm cluster, and none answers.'));

/** Submits a program with this body. */
async function submit(body, flags: string[] = [], args: string[] = []) {
  const cwd = project({
    'tasks.ts': TASKS,
    'my job.ts': `import { createPool } from 'warmpool';
      const pool = await createPool(new URL('./tasks.ts', import.meta.url));
      ${body};
      await pool.close();`,
  });
  const bin = folder();
  symlinkSync(CLI, join(bin, 'warmpool'));
  const options = ['--parsable', '--nodes=1', '--output=out', '--error=err', ...flags];
  const id = await output(['sbatch', ...options, join(ROOT, 'deploy/slurm.sbatch'), 'my job.ts', ...args], {
    cwd,
    env: { PATH: `${bin}:${process.env.PATH}`, WARMPOOL_TOKEN: undefined },
  });
  onTestFinished(async () => {
    await attempt(['scancel', id]);
  });
  return { id, cwd, bin };
}

/** Resolves when Slurm says that the job has ended. */
async function ending(id) {
  const [, state, code] = await until(async () => {
    await sleep(200);
    return /JobState=(COMPLETED|FAILED).*? ExitCode=(\d+)/s.exec(
      await output(['scontrol', 'show', 'job', id]),
    );
  }, 100_000);
  return { state, code: Number(code) };
}

async function sbatch(body, flags?: string[], args?: string[]) {
  const { id, cwd } = await submit(body, flags, args);
  const end = await ending(id);
  const [stdout, stderr] = ['out', 'err'].map((file) => readFileSync(join(cwd, file), 'utf8'));
  return { ...end, stdout, stderr, cwd };
}

test.for([1, 2])('a job with %i CPUs runs on one agent with as many workers, and ends', async (cpus) => {
  const job = await sbatch(
    `const places = await pool.map('where', Array(200).fill(0));
    await pool.waitForWorkers(${cpus});
    console.log(JSON.stringify({ places, args: process.argv.slice(2), ...pool.status() }))`,
    [`--cpus-per-task=${cpus}`],
    ['two words', '--workers'],
  );
  expect(job, job.stderr).toMatchObject({ state: 'COMPLETED', code: 0 });
  const { places, args, tasks, agents } = JSON.parse(job.stdout);
  expect(args).toEqual(['two words', '--workers']);
  expect(tasks.succeeded).toBe(200);
  expect(agents.map(({ workers }) => workers.length)).toEqual([cpus]);
  expect(new Set(places.map(({ step }) => step))).toEqual(new Set(['0']));
  expect(places.flatMap(({ pids }) => pids).filter(isAlive)).toEqual([]);
  expect(existsSync(join(job.cwd, 'torn-down'))).toBe(true);
  expect(job.stderr).toContain('Agent stopped');
});

test('a task that fails fails the job', async () => {
  const job = await sbatch(`await pool.apply('fail')`);
  expect(job).toMatchObject({ state: 'FAILED', code: 1, stderr: expect.stringContaining('no good') });
});

test("a program that cannot start ends the job with the program's exit code", async () => {
  expect(await sbatch('this is no TypeScript')).toMatchObject({ state: 'FAILED', code: 2 });
});

test('the job ends when no agent is left', async () => {
  const job = await sbatch(`await pool.apply('killAgent')`);
  expect(job).toMatchObject({
    state: 'FAILED',
    code: 1,
    stderr: expect.stringContaining('Every agent has ended'),
  });
});

// A small cluster runs one element at a time, so Slurm is asked which jobs each signal was meant for.
test('each element of a job array signals only itself', async () => {
  const scancel = await output(['sh', '-c', 'command -v scancel']);
  const { id, cwd, bin } = await submit(`await pool.apply('where')`, ['--array=0-1', '--hold']);
  const spy = `#!/bin/bash
    scontrol show job "\${@: -1}" | grep -o 'ArrayTaskId=[^ ]*' >"signalled-$SLURM_ARRAY_TASK_ID"
    exec ${scancel} "$@"`;
  writeFileSync(join(bin, 'scancel'), spy, { mode: 0o755 });
  await output(['scontrol', 'release', id]);
  for (const element of [0, 1]) {
    expect(await ending(`${id}_${element}`)).toEqual({ state: 'COMPLETED', code: 0 });
    expect(readFileSync(join(cwd, `signalled-${element}`), 'utf8')).toBe(`ArrayTaskId=${element}\n`);
  }
});
