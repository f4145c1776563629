import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, start, until } from '../support/processes.js';
import { home, installedProject, startBareAgent } from './installed.js';
import { npm } from './package.js';

const PROGRAM = `
  import { createPool } from 'warmpool';
  const [module, options] = JSON.parse(process.argv[2]);
  const pool = await createPool(module, { workers: 0, listen: '127.0.0.1:0', ...options });
  console.log(pool.address);
  console.log(await pool.apply('answer').catch((error) => error.kind + ': ' + error.message));
  await pool.close();`;

/** Runs the task `answer` on an agent that starts only after the module's project has been deleted. */
async function answerOf(project, module, options = {}, agentFlags: string[] = []) {
  const argument = JSON.stringify([join(project, module), options]);
  const program = start(['job.mjs', argument], { cwd: installedProject({ 'job.mjs': PROGRAM }) });
  await until(() => program.stdout.includes('\n') || program.child.exitCode !== null);
  const [address] = program.stdout.split('\n');
  expect(address, program.stderr).not.toBe('');
  rmSync(project, { recursive: true });
  startBareAgent(address, agentFlags);
  const { code, stdout, stderr } = await program.ended;
  expect(code, stderr).toBe(0);
  return { answer: stdout.slice(address.length).trim(), stderr };
}

const READS_DATA = {
  'src/tasks.ts': `import { readFileSync } from 'node:fs';
    export const answer = () => readFileSync(new URL('../data/answer.txt', import.meta.url), 'utf8');`,
  'data/answer.txt': '42',
};

test.for<[string, Record<string, string>, object?]>([
  [
    'TypeScript with path aliases',
    {
      'tasks.ts': `import { Answer } from '@lib/answer'; export const answer = (): number => Answer.Right;`,
      'src/lib/answer.ts': 'export enum Answer { Right = 42 }',
      'tsconfig.json': '{ "compilerOptions": { "paths": { "@lib/*": ["./src/lib/*"] } } }',
    },
  ],
  [
    'ESM',
    { 'tasks.mjs': `export { answer } from './lib.mjs';`, 'lib.mjs': 'export const answer = () => 42;' },
  ],
  [
    'CommonJS',
    {
      'tasks.cjs': `const { basename } = require('node:path'); module.exports = { answer: () => basename(require('./lib')) };`,
      'lib.js': `module.exports = 'a/42';`,
    },
  ],
  [
    'top-level await',
    {
      'tasks.mjs':
        'const value = await new Promise((done) => setTimeout(done, 1, 42)); export const answer = () => value;',
    },
  ],
  [
    'a JSON import',
    {
      'tasks.mjs': `import data from './data.json' with { type: 'json' }; export const answer = () => data.value;`,
      'data.json': '{ "value": 42 }',
    },
  ],
  ['a data file in `files`', READS_DATA, { files: ['../data'] }],
  [
    'a path with spaces and accents',
    {
      'mes données/tâches d’été.ts': `import { readFileSync } from 'node:fs';
        export const answer = () => readFileSync(new URL('./la réponse.txt', import.meta.url), 'utf8');`,
      'mes données/la réponse.txt': '42',
    },
    { files: ['la réponse.txt'] },
  ],
])('%s runs on an agent that has no copy of the project', async ([, files, options]) => {
  expect(await answerOf(folder(files), Object.keys(files)[0], options)).toEqual({ answer: '42', stderr: '' });
});

test('npm dependencies, CommonJS and ESM, travel with the module', async () => {
  const project = folder({
    'tasks.ts': `import { parse } from 'yaml'; import stripAnsi from 'strip-ansi';
      export const answer = () => parse(stripAnsi('value: \\x1b[1m42')).value;`,
  });
  await npm(home, project, 'install', 'yaml@2', 'strip-ansi@7');
  expect((await answerOf(project, 'tasks.ts')).answer).toBe('42');
});

test('a data file that is not shipped is met with advice to use `files`', async () => {
  const { answer, stderr } = await answerOf(folder(READS_DATA), 'src/tasks.ts');
  expect(answer).toMatch(/^thrown: .*ENOENT/);
  expect(stderr).toMatch(/answer\.txt.*\bfiles\b/);
});

async function withNativePackage(files = {}) {
  const dir = folder(files);
  await npm(home, dir, 'install', 'classic-level@3');
  return dir;
}

const USES_NATIVE = {
  'tasks.ts': `import { ClassicLevel } from 'classic-level';
    export async function answer() {
      const db = new ClassicLevel('db');
      await db.put('answer', '42');
      return db.get('answer');
    }`,
};

test('a native package is loaded from --dir', async () => {
  const [project, dir] = await Promise.all([withNativePackage(USES_NATIVE), withNativePackage()]);
  expect((await answerOf(project, 'tasks.ts', {}, ['--dir', dir])).answer).toBe('42');
});

test('a native package that the agent lacks is shipped', async () => {
  expect((await answerOf(await withNativePackage(USES_NATIVE), 'tasks.ts')).answer).toBe('42');
});

test('an external package that the agent lacks is met with advice to use --dir', async () => {
  const project = await withNativePackage(USES_NATIVE);
  const { answer } = await answerOf(project, 'tasks.ts', { external: ['classic-level'] });
  expect(answer).toMatch(/^setup: .*classic-level.*--dir/s);
});
