import { expect, test } from 'vitest';
import { freePort, project, startAgent, startCli } from '../support/processes.js';
import { gatedTasks } from '../support/trace.js';

test('callbacks that block the coordinator one after another lose no agent', async () => {
  const { trace, source } = gatedTasks();
  const cwd = project({
    'tasks.js': source,
    'job.js': `import { createPool } from 'warmpool';
      const pool = await createPool('./tasks.js', { workers: 1, agentTimeoutMs: 1500 });
      pool.on('agent', ({ name, state }) => state === 'lost' && console.log(name, state));
      await pool.waitForWorkers(2);
      const remote = pool.apply('gated', ['a'], { crashRetries: 0, requires: { far: 'yes' } });
      await pool.apply('gated', ['go']);
      // One long block in every turn of the event loop, as when local results keep coming.
      for (let turn = 0; turn < 12; turn++) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1600);
        await new Promise(setImmediate);
      }
      await pool.apply('gated', ['done']);
      await remote;
      await pool.close();`,
  });
  const address = `127.0.0.1:${await freePort()}`;
  startAgent(address, ['--label', 'far=yes']);
  const program = startCli(['run', 'job.js', '--listen', address], { cwd });
  await trace.noted('start', 2);
  for (const gate of ['go', 'done']) trace.open(gate);
  await Promise.race([trace.noted('start', 3), program.ended]);
  trace.open('a');
  expect(await program.ended).toMatchObject({ code: 0, stdout: '' });
});
