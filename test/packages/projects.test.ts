import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/processes.js';
import { plainAnswer, poolAnswers, run } from './bare.js';
import { INSTALLED } from './install.mjs';

const { dependencies: pinned } = JSON.parse(readFileSync(join(INSTALLED, 'package.json'), 'utf8'));
const manifest = (name, dependencies, more = {}) =>
  JSON.stringify({ name, version: '1.0.0', type: 'module', dependencies, ...more });
const copyOf = (name) => readFileSync(join(INSTALLED, 'cases', name));

/** An app with a native package and a transport, and a library with a data file, a thread and another semver. */
function workspace(link) {
  const { sharp, pino } = pinned;
  return {
    'package.json': manifest('root', {}, { workspaces: ['app', 'lib'] }),
    'pnpm-workspace.yaml': 'packages: [app, lib]',
    'lib/package.json': manifest('@work/lib', { semver: '6.3.1' }, { exports: './index.js' }),
    'lib/words.txt': 'words',
    'lib/thread.js': `import { parentPort } from 'node:worker_threads';
      import { createRequire } from 'node:module';
      parentPort.postMessage(createRequire(import.meta.url)('semver/package.json').version);`,
    'lib/index.js': `import { once } from 'node:events'; import { readFileSync } from 'node:fs';
      import { Worker } from 'node:worker_threads'; import semver from 'semver';
      export const lib = async () => [
        readFileSync(new URL('words.txt', import.meta.url), 'utf8'),
        'RELEASE_TYPES' in semver,
        ...(await once(new Worker(new URL('thread.js', import.meta.url), { execArgv: [] }), 'message')),
      ];`,
    'app/package.json': manifest('app', {
      '@work/lib': link,
      semver: '7.7.1',
      sharp,
      pino,
      'pino-pretty': pinned['pino-pretty'],
    }),
    'app/sharp.js': copyOf('sharp.js'),
    'app/pino.js': copyOf('pino.js'),
    'app/tasks.js': `import { lib } from '@work/lib'; import semver from 'semver';
      import * as image from './sharp.js'; import * as log from './pino.js';
      export const answer = async () => [...(await lib()), 'RELEASE_TYPES' in semver, await image.answer(), await log.answer()];`,
  };
}

const PNPM = join(INSTALLED, 'node_modules/pnpm/bin/pnpm.cjs');

test.for<[string, string, [string, ...string[]]]>([
  ['npm', '*', ['npm', 'install', '--no-audit']],
  ['pnpm', 'workspace:*', [process.execPath, PNPM, 'install', '--store-dir=.store']],
])('a workspace that %s installed answers as under plain node', async ([, link, install]) => {
  const project = folder(workspace(link));
  await run(project, ...install, '--ignore-scripts', '--prefer-offline');
  const expected = ['words', false, '6.3.1', true, [4, 2, 217, 98, 43], 'INFO: hello\n'];
  expect(await plainAnswer(join(project, 'app/tasks.js'))).toEqual(expected);
  expect(await poolAnswers(join(project, 'app/tasks.js'), project)).toEqual([expected, expected]);
});
