import { expect, test } from 'vitest';
import { project, start } from '../support/processes.js';

// The tag is a hash of V8's flags.
const JOB = `import { cachedDataVersionTag as tag } from 'node:v8';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { createPool } from 'warmpool';
  const pool = await createPool('./tasks.js', { workers: 1 });
  const usual = tag();
  for (let i = 0; i < 100; i++) await pool.apply('task');
  const afterFew = tag();
  for (let i = 0; i < 1000; i++) pool.apply('task');
  const inFlood = tag();
  while (tag() !== usual) await sleep(10);
  await pool.close();
  console.log(afterFew === usual, inFlood === usual);`;
const cwd = () => project({ 'tasks.js': 'export const task = () => {};', 'job.js': JOB });

test('only a flood of tasks changes a flag of V8, in silence, and for a while', async () => {
  const leftAlone = Number.parseInt(process.versions.node, 10) > 22;
  expect(await start(['job.js'], { cwd: cwd() }).ended).toMatchObject({
    code: 0,
    stdout: `true ${leftAlone}\n`,
    stderr: '',
  });
});
