import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { attempt, requireCommand } from '../support/commands.js';
import { poolOf } from '../support/pools.js';
import { folder, ROOT, startCli, TOKEN } from '../support/processes.js';

const NAME = 'warmpool-agent.service';
const unit = readFileSync(join(ROOT, 'deploy', NAME), 'utf8');
const analyze = (args, text) => attempt(['systemd-analyze', ...args, join(folder({ [NAME]: text }), NAME)]);

beforeAll(() => requireCommand(['systemd-analyze', '--version'], 'These tests need systemd-analyze.'));

// It exits 0 after a line that it ignores, so its silence is part of the check.
test('systemd finds nothing wrong with the unit', async () => {
  expect(await analyze(['verify'], unit)).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('a misspelt setting is caught', async () => {
  expect((await analyze(['verify'], unit.replace('KillMode', 'KilMode'))).stderr).toContain('KilMode');
});

// Only a newer systemd is at hand, which would accept more.
test('it uses only specifiers that systemd 247 knows', () => {
  expect(unit.match(/%[^abBCEfgGhHiIjJlLmnNopPsStTuUvVwW%]/g)).toBeNull();
});

test('systemd rates its exposure at 2 of 10 or less', async () => {
  const rate = (text) => analyze(['security', '--offline=true', '--threshold=20'], text);
  expect(await rate(unit)).toMatchObject({ code: 0 });
  expect(await rate(unit.replace(/^(Protect|Restrict).*$/gm, ''))).toMatchObject({ code: 1 });
});

test('its command serves a run, and drains when it alone gets SIGTERM', async () => {
  expect(unit).toMatch(/^KillMode=mixed$/m);
  const pool = await poolOf(
    `export async function stopAgent(pid) {
      process.kill(pid, 'SIGTERM');
      await new Promise((resolve) => setTimeout(resolve, 300));
      return this.task.attempt;
    }`,
    { workers: 0, listen: '127.0.0.1:0', token: TOKEN },
  );
  const command = /^ExecStart=\/usr\/bin\/env warmpool (.*)$/m.exec(unit)?.[1] as string;
  const args = command
    .replace(/\$\{COORDINATOR}/, pool.address as string)
    .replace(/\$\{CREDENTIALS_DIRECTORY}/, folder({ token: `${TOKEN}\n` }));
  const agent = startCli(args.split(' '), { cwd: folder(), env: { WARMPOOL_TOKEN: undefined } });
  expect(await pool.apply('stopAgent', [agent.pid])).toBe(1);
  expect(await agent.ended).toMatchObject({ code: 0 });
});
