// Needs unshare and ip, and root or user namespaces.
import { expect, test } from 'vitest';
import { requireCommand } from '../support/commands.js';
import { CLI, project, start } from '../support/processes.js';

const NAMESPACE = ['--map-root-user', '--net'];
const NARROW = `ip link set lo up && for name in tcp_wmem tcp_rmem; do
  echo 4096 65536 65536 > /proc/sys/net/ipv4/$name || exit; done && exec "$@"`;

test('large values cross both ways at once through socket buffers of 64 KiB, on one link', async () => {
  await requireCommand(
    ['unshare', ...NAMESPACE, 'ip', 'link'],
    'This test needs a network namespace, and iproute2.',
  );
  const cwd = project({
    'tasks.js': 'export const echo = (value) => value;',
    'job.js': `import { spawn } from 'node:child_process';
      import { randomBytes } from 'node:crypto';
      import { readFileSync } from 'node:fs';
      import { createPool } from 'warmpool';
      console.log(['tcp_wmem', 'tcp_rmem'].map((name) => readFileSync('/proc/sys/net/ipv4/' + name, 'utf8').split(/\\s/)[2]).join());
      const pool = await createPool('./tasks.js', { workers: 0, listen: '127.0.0.1:0', crashRetries: 1 });
      spawn(process.execPath, [${JSON.stringify(CLI)}, 'agent', pool.address, '--workers', '2', '--once'], { stdio: 'inherit' });
      for (const [count, mib] of [[4, 8], [32, 1], [2, 40]]) {
        const values = Array.from({ length: count }, () => Buffer.alloc(mib << 20, randomBytes(4093)));
        const echoes = await pool.map('echo', values);
        console.log(echoes.filter((echo, index) => echo.equals(values[index])).length);
      }
      await pool.close();`,
  });
  const command = [...NAMESPACE, 'sh', '-c', NARROW, 'sh', process.execPath, 'job.js'];
  const { code, stdout, stderr } = await start(command, { cwd, node: 'unshare' }).ended;
  expect({ code, stdout }).toEqual({ code: 0, stdout: '65536,65536\n4\n32\n2\n' });
  expect(stderr.match(/Joined a run|Reconnected/g)).toEqual(['Joined a run']);
});
