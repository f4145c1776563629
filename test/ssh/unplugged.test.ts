import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { homeOf, initOf, job, printed, processesOn, runJob, started } from './hosts.js';

test('a host whose plug is pulled is lost, and its tasks move', async () => {
  const cwd = job(
    `const pool = await open({ agentTimeoutMs: 4000 });
    const lost = [];
    pool.on('agent', ({ name, state }) => state === 'lost' && lost.push(name));
    await pool.waitForWorkers(2);
    const results = await pool.starmap('gated', [0, 1, 2, 3].map((i) => ['plug', i]));
    print({ lost, results: results.map(({ input, host }) => \`\${input} \${host}\`) });
    await pool.close();`,
    { hosts: 'bare1 --workers 1\nbare2 --workers 1' },
  );
  const run = runJob(cwd, ['--ssh-file', 'hosts']);
  await until(() => started('plug', 'bare2').length > 0);
  process.kill(initOf('bare2'), 'SIGKILL');
  writeFileSync(join(homeOf('bare1'), 'plug.gate'), '');
  expect(await printed(run)).toEqual({
    lost: ['bare2'],
    results: ['0 bare1', '1 bare1', '2 bare1', '3 bare1'],
  });
  expect(run.stderr.match(/The SSH host bare2 failed/g)).toHaveLength(1);
  expect(processesOn('bare1')).toEqual([]);
});
