import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { attempt, output } from '../support/commands.js';
import { folder, freePort, ROOT, start } from '../support/processes.js';
import { home, repository, startBareAgent, tarball, WARMPOOL } from './installed.js';
import { npm } from './package.js';

const tool = (name) => join(ROOT, 'node_modules/.bin', name);
const readme = readFileSync(join(ROOT, 'README.md'), 'utf8');
const block = (name) => new RegExp(`^\`\`\`ts\n(// ${name}\n.*?)^\`\`\``, 'ms').exec(readme)?.[1] as string;
const PRINTED = '[ 3, 2 ]\n1 word\n';

function typeCheck(cwd, module, moduleResolution) {
  const compilerOptions = {
    module,
    moduleResolution,
    target: 'es2022',
    strict: true,
    noEmit: true,
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
  };
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  return attempt([tool('tsc')], { cwd });
}

test.for([
  ['the tarball', tarball],
  ['a git URL', `git+file://${repository}`],
])("installed from %s with no compiler, the README's example runs and type-checks", async ([, source]) => {
  const cwd = folder({ 'tasks.ts': block('tasks.ts'), 'job.ts': block('job.ts') });
  await npm(home, cwd, 'install', source);
  expect(existsSync(join(home, 'compiled'))).toBe(false);
  expect(`${await npm(home, cwd, 'exec', '--no', 'warmpool', 'run', 'job.ts')}\n`).toBe(PRINTED);

  const command = join(cwd, 'node_modules/.bin/warmpool');
  const address = `127.0.0.1:${await freePort()}`;
  // The journal is a native package.
  const program = start([command, 'run', 'job.ts', '--workers=0', '--listen', address, '--journal=journal'], {
    cwd,
  });
  const agent = startBareAgent(address, [], {}, command);
  expect(await program.ended).toMatchObject({ code: 0, stdout: PRINTED });
  expect(await agent.ended).toMatchObject({ code: 0 });

  // TypeScript allows the top-level await only in a package of ES modules.
  await npm(home, cwd, 'pkg', 'set', 'type=module');
  expect(await typeCheck(cwd, 'nodenext', 'nodenext')).toMatchObject({ code: 0, stdout: '' });
  expect(await typeCheck(cwd, 'esnext', 'bundler')).toMatchObject({ code: 0, stdout: '' });
  writeFileSync(join(cwd, 'job.ts'), block('job.ts').replace("'countWords'", "'countWord'"));
  expect((await typeCheck(cwd, 'nodenext', 'nodenext')).stdout).toContain('"countWord"');
});

test('installed globally, map runs commands here and a task module on an agent', async () => {
  const cwd = folder({
    lines: 'one\ntwo\n',
    'tasks.ts': 'export const shout = (line: string) => line.toUpperCase();',
  });
  expect(await output([WARMPOOL, 'map', '--command', 'echo {}!'], { cwd, input: 'one\n' })).toBe('one!');

  const address = `127.0.0.1:${await freePort()}`;
  const map = start(
    [WARMPOOL, 'map', 'lines', '--task', 'tasks.ts#shout', '--workers=0', '--listen', address],
    { cwd },
  );
  const agent = startBareAgent(address);
  const { code, stdout } = await map.ended;
  expect([code, stdout.match(/ONE|TWO/g)?.sort()]).toEqual([0, ['ONE', 'TWO']]);
  expect(await agent.ended).toMatchObject({ code: 0 });
});

test('publint finds nothing', async () => {
  expect(await attempt([tool('publint'), 'run', tarball, '--strict'])).toMatchObject({ code: 0 });
});

test('the types are right for ES modules and for bundlers', async () => {
  expect(await attempt([tool('attw'), tarball, '--profile', 'esm-only'])).toMatchObject({ code: 0 });
});
