import { promises as dns } from 'node:dns';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { poolOf } from '../../support/pools.js';
import { freePort, isAlive, project, startAgent, startCli, TOKEN, until } from '../../support/processes.js';
import { gatedTasks } from '../../support/trace.js';

const SOURCE = 'export function whose() { return [this.data, process.pid, process.ppid]; }';
const stage = (name, listen, options = {}) =>
  poolOf(SOURCE, { workers: 0, name, data: name, listen, ...options });

test('an agent serves the pools at its addresses as they come and go, and --once ends with the last', async () => {
  const first = await stage('first', '127.0.0.1:0', { token: TOKEN });
  const second = await stage('second', first.address);
  const apart = await stage('apart', '127.0.0.1:0', { token: TOKEN });
  expect([second.address, second.token]).toEqual([first.address, TOKEN]);
  expect(apart.address).not.toBe(first.address);
  const agent = startAgent(first.address as string, [apart.address as string, '--once', '--name', 'box']);
  const answers = await Promise.all([first, second, apart].map((pool) => pool.apply('whose')));
  expect(answers).toEqual(['first', 'second', 'apart'].map((name) => [name, expect.any(Number), agent.pid]));

  const [table, json] = await Promise.all(
    [[], ['--json']].map((flags) => startCli(['status', first.address as string, ...flags]).ended),
  );
  expect(table.stdout).toMatch(
    /^Pool first\nTasks: .* 1 succeeded.*\n\nAGENT.*\nbox .*\n\nPool second\nTasks/,
  );
  expect(JSON.parse(json.stdout)).toMatchObject({
    tasks: { succeeded: 2 },
    pools: [
      { name: 'first', ...first.status() },
      { name: 'second', ...second.status() },
    ],
  });

  await Promise.all([first.close(), apart.close()]);
  expect(isAlive(answers[0][1])).toBe(false);
  const again = await stage('first', first.address, { data: 'again' });
  expect((await again.apply('whose'))[0]).toBe('again');
  expect(await second.apply('whose')).toEqual(answers[1]);
  await Promise.all([second.close(), again.close()]);
  expect((await agent.ended).code).toBe(0);
});

test('pools that start at once share a made-up token, and one that does not fit is refused alone', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const [a, b] = await Promise.all([stage('a', listen), stage('b', listen)]);
  expect(a.token).toBe(b.token);
  await expect(stage('c', listen, { token: TOKEN })).rejects.toThrow(
    `Another pool listens on ${listen} with a different token`,
  );
  await expect(stage('a', listen)).rejects.toThrow('both named "a"');
  const [, , next] = await Promise.all([a.close(), b.close(), stage('next', listen)]);
  expect([next.address, next.token]).toEqual([listen, a.token]);
});

test('after a restart on their journals, pools that come at different times find their workers warm', async () => {
  const { trace, source } = gatedTasks();
  const cwd = project({
    'tasks.js': source,
    'job.js': `${trace.prelude}
      import { createPool } from 'warmpool';
      const tasks = [];
      for (const name of ['a', 'b']) {
        const pool = await createPool('./tasks.js', { workers: 0, journal: name + '.journal' });
        await pool.waitForWorkers(1);
        tasks.push(pool.apply('gated', [name], { crashRetries: 0 }).finally(() => pool.close()));
      }
      note('submitted');
      console.log((await Promise.all(tasks)).join());`,
  });
  const address = `127.0.0.1:${await freePort()}`;
  const run = () => startCli(['run', 'job.js', '--listen', address], { cwd });
  const agent = startAgent(address, ['--once', '--workers', '2']);
  const killed = run();
  await trace.noted('start', 2);
  await trace.noted('setup', 4);
  killed.child.kill('SIGKILL');
  await killed.ended;
  const program = run();
  await trace.noted('submitted', 2);
  for (const gate of ['a', 'b']) trace.open(gate);
  expect(await program.ended).toMatchObject({ code: 0, stdout: expect.stringMatching(/^\d+,\d+\n$/) });
  expect([trace.notes('start').length, trace.notes('setup').length]).toEqual([2, 4]);
  expect((await agent.ended).code).toBe(0);
});

test('a host name is bound at each of its addresses that this machine has, and freed at each', async () => {
  const hosts = ['127.0.0.1', '127.0.0.2'];
  const found = ['192.0.2.1', ...hosts].map((address) => ({ address, family: 4 }));
  const lookup = vi.spyOn(dns, 'lookup').mockResolvedValue(found);
  onTestFinished(() => lookup.mockRestore());
  const pool = await stage('wide', 'localhost:0', { token: TOKEN, dashboard: 'localhost:0' });
  const ports = [`tcp://${pool.address}`, pool.dashboardUrl].map((url) => Number(new URL(url).port));
  const answers = (host, port) => {
    const socket = connect(port, host);
    return once(socket, 'connect')
      .then(
        () => true,
        () => false,
      )
      .finally(() => socket.destroy());
  };
  const everywhere = () => Promise.all(hosts.flatMap((host) => ports.map((port) => answers(host, port))));
  expect(await everywhere()).toEqual([true, true, true, true]);
  expect((await startCli(['status', `127.0.0.2:${ports[0]}`]).ended).stdout).toContain('Pool wide');
  await pool.close();
  await until(async () => !(await everywhere()).includes(true));
});
