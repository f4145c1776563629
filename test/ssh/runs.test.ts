import { execFileSync } from 'node:child_process';
import {
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, start, until } from '../support/processes.js';
import {
  agentsOn,
  homeOf,
  job,
  printed,
  processesOn,
  runJob,
  sshOf,
  started,
  tmpOf,
  warmpool,
  withSsh,
} from './hosts.js';

const ONE = { hosts: 'bare1 --workers 1' };

test('paths, labels and variables stay text, and what a login prints does no harm', async () => {
  const dir = `-rf $(touch mark) 'é" ;\`touch mark\``;
  mkdirSync(join(homeOf('bare1'), dir));
  chownSync(join(homeOf('bare1'), dir), statSync(homeOf('bare1')).uid, 0);
  const cwd =
    job(`const pool = await open({ workers: 0, ssh: [{ host: 'guest@bare1', workers: 1, labels: { a: '$(touch mark)=b' }, dir: ${JSON.stringify(dir)} }] });
    print(await pool.apply('where', [], { requires: { a: '$(touch mark)=b' } }));`);
  const env = withSsh(`printf 'Welcome!\\nno line end'; exec "$SSH" "$@"`);
  // Under plain node, and with no close().
  const where = await printed(start(['job.js'], { cwd, env }));
  expect(where).toMatchObject({ agent: 'guest@bare1', cwd: expect.stringContaining(dir) });
  expect(processesOn('bare1')).toEqual([]);
  expect([cwd, homeOf('bare1')].filter((place) => existsSync(join(place, 'mark')))).toEqual([]);
});

test('a pool that fits on no host fails its tasks with both figures', async () => {
  const cwd =
    job(`const pool = await open({ workers: 0, ssh: [{ host: 'bare1', workers: 1 }], resources: { cpus: 3 } });
    print(await pool.apply('where').catch(({ kind, message }) => ({ kind, message })));
    await pool.close();`);
  expect(await printed(start(['job.js'], { cwd }))).toEqual({
    kind: 'setup',
    message: expect.stringContaining('bare1: a worker needs cpus: 3, and there are 1'),
  });
});

test('a line of --ssh-file takes the flags of agent', async () => {
  const cwd = job(`const pool = await open(); print(await pool.apply('where')); await pool.close();`, {
    hosts: `# the small one\r\nbare2 --workers 1 --name east --label zone=b --dir ~/.cache --worker-env 'SAID=slot {slot} $HOME'\r\n`,
  });
  expect(await printed(runJob(cwd, ['--ssh-file', 'hosts']))).toMatchObject({
    agent: 'east',
    labels: { zone: 'b' },
    cwd: expect.stringMatching(/\/\.cache$/),
    env: 'slot 0 $HOME',
  });
});

test('map runs commands and backends on a host, where they find node', async () => {
  const cwd = folder({ inputs: '1\n2\n', ...ONE });
  const flags = ['map', 'inputs', '--workers', '0', '--ssh-file', 'hosts'];
  const commands = await warmpool([...flags, '--command', 'echo {} $(uname -n) $(node -v)'], { cwd }).ended;
  expect(commands).toMatchObject({
    code: 0,
    stdout: `1 bare1 ${process.version}\n2 bare1 ${process.version}\n`,
  });
  const backend = await warmpool([...flags, '--backend', 'cat', '--pty'], { cwd }).ended;
  expect(backend).toMatchObject({ code: 0, stdout: '1\n2\n' });
});

test('large values go both ways at once', async () => {
  const cwd = job(
    `const pool = await open();
    const values = Array.from({ length: 8 }, (_, i) => Buffer.alloc(12 << 20, \`value \${i}\`));
    print((await pool.map('echo', values)).map((value, i) => value.equals(values[i])));
    await pool.close();`,
    { hosts: 'bare1 --workers 2' },
  );
  expect(await printed(runJob(cwd, ['--ssh-file', 'hosts']))).toEqual(Array(8).fill(true));
});

test('pools share one connection and one agent, which opens no port and ends with the last of them', async () => {
  const cwd = job(
    `const [first, second] = await Promise.all([open(), open()]);
    await first.apply('echo', [1]);
    const gated = second.apply('gated', ['shared', 1]);
    await first.close();
    await gated;
    await second.close();
    const third = await open();
    print(await third.apply('echo', ['again']));
    await third.close();`,
    { hosts: 'bare1 --workers 2' },
  );
  const run = runJob(cwd, ['--ssh-file', 'hosts']);
  await until(() => started('shared', 'bare1').length > 0);
  expect(sshOf(run)).toHaveLength(1);
  const [agent, ...more] = agentsOn('bare1');
  expect(more).toEqual([]);
  for (const table of ['tcp', 'tcp6'])
    expect(readFileSync(`/proc/${agent.pid}/net/${table}`, 'utf8').trim().split('\n').slice(1)).toEqual([]);
  expect(execFileSync('ss', ['-Hltnp'], { encoding: 'utf8' })).not.toContain(`pid=${run.pid},`);
  const sockets = join(tmpOf('bare1'), `warmpool-ssh-${agent.uid}`);
  expect(statSync(sockets).mode & 0o777).toBe(0o700);
  const control = readdirSync(sockets).length;

  writeFileSync(join(homeOf('bare1'), 'shared.gate'), '');
  expect(await printed(run)).toBe('again');
  expect(processesOn('bare1')).toEqual([]);
  expect(readdirSync(sockets)).toHaveLength(control - 3);
});

test('Ctrl-C tears the workers down, and leaves no process', async () => {
  const cwd = job(
    `const pool = await open({ data: 'interrupted' }); await pool.apply('gated', ['never', 1]);`,
    ONE,
  );
  const run = runJob(cwd, ['--ssh-file', 'hosts', '--journal', 'journal']);
  await until(() => started('never', 'bare1').length > 0);
  run.child.kill('SIGINT');
  expect((await run.ended).code).toBe(130);
  expect(processesOn('bare1')).toEqual([]);
});

test('a program that exits in mid-run takes its agent with it', async () => {
  const cwd = job(
    `const pool = await open({ agentTimeoutMs: 600_000 }); print(await pool.apply('echo', [1])); process.exit();`,
    ONE,
  );
  await printed(runJob(cwd, ['--ssh-file', 'hosts']));
  await until(() => processesOn('bare1').length === 0);
});
