import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { poolOf } from '../../support/pools.js';
import { folder, project, start } from '../../support/processes.js';

const TASKS = 'export const echo = (value) => value; export const never = () => new Promise(() => {});';

test('a pool keeps real time under fake timers', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const pool = await poolOf(TASKS, { workers: 1, journal: join(folder(), 'journal') });
  expect(await pool.map('echo', [1, 2])).toEqual([1, 2]);
  const timedOut = pool.apply('never', [], { timeoutMs: 20 });
  await expect(timedOut).rejects.toMatchObject({ kind: 'timeout' });
  await pool.close();
  expect(vi.getTimerCount()).toBe(0);
});

test('Windows and a deleted working folder are named, with the remedy', async () => {
  const cwd = project({
    'tasks.js': TASKS,
    'job.js': `import { mkdirSync, rmdirSync } from 'node:fs';
      import { createPool } from 'warmpool';
      const open = () => createPool(new URL('tasks.js', import.meta.url), { workers: 1, lazy: true });
      const tell = (error) => console.log(error.message);
      const { platform } = process;
      Object.defineProperty(process, 'platform', { value: 'win32' });
      await open().catch(tell);
      Object.defineProperty(process, 'platform', { value: platform });

      mkdirSync('gone');
      process.chdir('gone');
      const pool = await open();
      rmdirSync('../gone');
      await open().catch(tell);
      await pool.apply('echo').catch(tell);
      await pool.terminate();`,
  });
  expect((await start(['job.js'], { cwd }).ended).stdout.trim().split('\n')).toEqual([
    expect.stringMatching(/cannot run on Windows.*WSL/),
    expect.stringContaining(`The working folder ${cwd}/gone has been deleted`),
    expect.stringContaining(`its working folder ${cwd}/gone has been deleted`),
  ]);
});
