import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, folder, freePort, project, ROOT, startAgent, startCli } from '../support/processes.js';

const readme = readFileSync(join(ROOT, 'README.md'), 'utf8');
const blocks = [...readme.matchAll(/^```ts\n(\/\/ (\S+)\n.*?)^```/gms)];
const files = Object.fromEntries(blocks.map(([, source, name]) => [name, source]));
const PRINTED = '[ 3, 2 ]\n1 word\n';

test('the program prints what its comments say, on local workers and on an agent', async () => {
  for (const line of PRINTED.trim().split('\n')) expect(files['job.ts']).toContain(line);
  const cwd = project(files);
  expect(await startCli(['run', 'job.ts'], { cwd }).ended).toMatchObject({ code: 0, stdout: PRINTED });

  const address = `127.0.0.1:${await freePort()}`;
  startAgent(address);
  const listening = startCli(['run', 'job.ts', '--workers', '0', '--listen', address], { cwd });
  expect(await listening.ended).toMatchObject({ code: 0, stdout: PRINTED });
});

test('the map commands work as typed', () => {
  const cwd = folder({
    'a b.log': 'text',
    'texts.txt': 'one\nthree\n',
    'model.py': 'import sys\nfor line in sys.stdin: print(len(line.strip()))',
    warmpool: `#!/bin/sh\nexec '${process.execPath}' '${CLI}' "$@"`,
  });
  chmodSync(join(cwd, 'warmpool'), 0o755);
  const commands = readme.match(/^.*warmpool map .*--(command|backend) .*$/gm);
  const env = { ...process.env, PATH: `${cwd}:${process.env.PATH}` };
  expect(execFileSync('sh', ['-ec', commands.join('\n')], { cwd, env, encoding: 'utf8' })).toBe('3\n5\n');
  expect(existsSync(join(cwd, 'a b.log.gz'))).toBe(true);
});
