import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { project, runLocal, runShipped } from './sandbox.js';

const esmOnly = {
  'node_modules/esm-only/package.json':
    '{"name":"esm-only","type":"module","exports":{"import":"./main.js"}}',
  'node_modules/esm-only/main.js': `export default 'default'; export const seen = await globalThis.flag;
    export let count = 0; export const bump = () => count++;`,
};

describe.each([
  ['on a local worker', runLocal],
  ['on an agent without the project', runShipped],
])('%s', (_, run) => {
  test('TypeScript with path aliases, JSON, top-level await and `using`', async () => {
    const folder = project({
      'tsconfig.json': '{"compilerOptions":{"paths":{"@lib/*":["./lib/*"]}}}',
      'lib/colour.ts': 'export enum Colour { Red = 3 }',
      'src/a.json': '{"a":1}',
      'src/b.json': '{"b":2}',
      'src/tasks.ts': `import { Colour } from '@lib/colour.js';
        import a from './a.json';
        import b from './b.json' with { type: 'json' };
        const late: number = await Promise.resolve(4);
        export function setup() {}
        export async function run() {
          const all = [a.a, b.b, Colour.Red, late];
          { await using _ = { async [Symbol.asyncDispose]() { all.push(5); } }; }
          return all;
        }`,
    });
    expect(await run(folder, 'src/tasks.js')).toEqual({ names: ['run', 'setup'], value: [1, 2, 3, 4, 5] });
  });

  test.each([
    [
      'tasks.cjs',
      `module.exports = { run: () => require('node:path').basename(__filename, '.cjs'), other() {} };`,
    ],
    [
      'tasks.js',
      `#!/usr/bin/env node\n'use strict';\nexports.run = () => 'tasks'; exports.other = () => {};`,
    ],
    [
      'tasks.cts',
      `import path = require('path'); export = { run: (): string => path.basename('/tasks'), other() {} };`,
    ],
    [
      'tasks.js',
      `Object.defineProperty(exports, '__esModule', { value: true }); exports.run = () => 'tasks'; exports.other = () => {};`,
    ],
    ['tasks.mjs', `export const run = () => 'tasks'; export function other() {}`],
  ])('the exports of %s: %s', async (name, source) => {
    expect(await run(project({ [name]: source }), name)).toEqual({ names: ['other', 'run'], value: 'tasks' });
  });

  test('`export *` from CommonJS and from packages', async () => {
    const folder = project({
      ...esmOnly,
      'old.cjs': 'module.exports = { run: () => 1 };',
      'tasks.mjs': `export * from './old.cjs'; export * from 'esm-only'; export default () => {};`,
    });
    expect(await run(folder, 'tasks.mjs')).toEqual({
      names: ['bump', 'count', 'default', 'run', 'seen'],
      value: 1,
    });
  });

  test('npm dependencies, real and made up', async () => {
    const folder = project(
      {
        'node_modules/opaque/seven.js': 'module.exports = 7;',
        'node_modules/opaque/index.js': `Object.assign(module.exports, { ['hid' + 'den']: require(process.pid ? './seven.js' : 'os') });
          exports.never = () => require('an-optional-peer');`,
        'tasks.ts': `import { parse } from 'csv-parse/sync'; import { hidden } from 'opaque';
          export const run = () => [parse('a,b'), hidden];`,
      },
      ['csv-parse'],
    );
    expect((await run(folder, 'tasks.ts')).value).toEqual([[['a', 'b']], 7]);
  });

  test('an external ESM-only package loads in its turn, with live bindings', async () => {
    const folder = project({
      ...esmOnly,
      'first.mjs': `globalThis.flag = 'set first';`,
      'tasks.mjs': `import './first.mjs'; import word, { seen, count, bump } from 'esm-only';
        export const run = async () => (bump(), [word, seen, count, (await import('esm-only')).count]);`,
    });
    const outcome = await run(folder, 'tasks.mjs', { external: ['esm-only'], dir: project(esmOnly) });
    expect(outcome.value).toEqual(['default', 'set first', 1, 1]);
  });

  test('an external package that only --dir has', async () => {
    const folder = project({ 'tasks.mjs': `import word from 'esm-only'; export const run = () => word;` });
    expect((await run(folder, 'tasks.mjs', { external: ['esm-only'], dir: project(esmOnly) })).value).toBe(
      'default',
    );
  });

  test('CommonJS that requires TypeScript that imports an ESM-only package', async () => {
    const plain = { ...esmOnly, 'node_modules/esm-only/main.js': 'export default 5;' };
    const folder = project({
      ...plain,
      'inner.ts': `import five from 'esm-only'; export const run = () => five;`,
      'tasks.cjs': `exports.run = require('./inner.ts').run;`,
    });
    expect(await run(folder, 'tasks.cjs', { external: ['esm-only'], dir: project(plain) })).toMatchObject({
      value: 5,
    });
  });

  test('real native packages that --dir has', async () => {
    const installed = ['classic-level', 'esbuild'];
    const source = `import { ClassicLevel } from 'classic-level'; import { transform } from 'esbuild';
      export async function run() {
        const db = new ClassicLevel('db');
        await db.put('key', (await transform('1 + 1', { minifyWhitespace: true })).code);
        return db.get('key');
      }`;
    const outcome = await run(project({ 'tasks.ts': source }, installed), 'tasks.ts', {
      dir: project({}, installed),
    });
    expect(outcome.value).toBe('1+1;\n');
  });

  test('files are found from each source file’s own place', async () => {
    const folder = project({
      'data/words.txt': 'words',
      'data/deep/ré sumé.txt': 'deep',
      'src/tool.sh': '#!/bin/sh\necho ran',
      'lib/read.cjs': `exports.deep = () => require('fs').readFileSync(__dirname + '/../data/deep/ré sumé.txt', 'utf8');`,
      'src/tasks.ts': `import { readFileSync } from 'node:fs'; import { execFileSync } from 'node:child_process';
        import { deep } from '../lib/read.cjs';
        const { dirname } = import.meta;
        export const run = () => [
          readFileSync(new URL('../data/words.txt', import.meta.url), 'utf8'), deep(), String(execFileSync(dirname + '/tool.sh')),
        ];`,
    });
    const outcome = await run(folder, 'src/tasks.ts', { files: ['../data', 'tool.sh', '../data/words.txt'] });
    expect(outcome.value).toEqual(['words', 'deep', 'ran\n']);
  });

  test('names known only at run time resolve from the file that uses them', async () => {
    const folder = project({
      ...esmOnly,
      'package.json': '{"type":"module"}',
      'lib/one.js': 'export default 1;',
      'lib/two.cjs': 'module.exports = 2;',
      'lib/plugins/three.js': 'export default 3;',
      'lib/old.cjs': `exports.get = (name) => [require(name), require('./' + 'two' + name.slice(5)), require.resolve('./two.cjs') === __dirname + '/two.cjs'];`,
      'lib/new.js': `export const get = async (name) => (await import(name)).default;
        export const plugin = async (name) => (await import(\`./plugins/\${name}.js\`)).default;`,
      'tasks.js': `import { get, plugin } from './lib/new.js'; import old from './lib/old.cjs';
        export const run = async () => [await get('./one.js'), old.get('./two.cjs'), await plugin('three'), await get('esm-only'),
          import.meta.resolve('esm-only').endsWith('/node_modules/esm-only/main.js')];`,
    });
    const outcome = await run(folder, 'tasks.js', {
      files: ['lib/one.js', 'lib/two.cjs'],
      dir: project(esmOnly),
    });
    expect(outcome).toMatchObject({ value: [1, [2, 2, true], 3, 'default', true] });
  });

  test('text and local names that only look like imports are left alone', async () => {
    const text =
      'import(x) require(x) require.main === module __dirname import.meta.url\nconst require = createRequire(import.meta.url)';
    const folder = project({
      'tasks.ts': `interface Loader { require(id: string): string; import(id: string): string }
        const loader: Loader = { require(id) { return 'r' + id; }, import(id) { return 'i' + id; } };
        const shadowed = (require, __dirname, module) => [require(__dirname), require.main === module];
        const mine = Object.assign((...all) => all, { main: 3 });
        export const run = () => [\`${text}\`, loader.require('1'), loader['import']('2'), shadowed(mine, 'd', 3), /import(x)/.test('importx')];`,
    });
    expect(await run(folder, 'tasks.ts')).toMatchObject({ value: [text, 'r1', 'i2', [['d'], true], true] });
  });

  test('warmpool is the agent’s own copy, however it is asked for', async () => {
    const folder = project({
      'node_modules/warmpool/index.js': 'throw new Error("the wrong copy")',
      'node_modules/warmpool/worker.js': 'throw new Error("the wrong copy")',
      'old.cjs': `module.exports = [require('warmpool/worker').spawnBackend, require('warmpool').TaskError];`,
      'tasks.mjs': `import { createRequire } from 'node:module';
import { spawnBackend } from 'warmpool/worker'; import { TaskError } from 'warmpool'; import old from './old.cjs';
const require = createRequire(import.meta.url);
const name = 'warmpool/worker';
export const run = async () => [typeof spawnBackend, TaskError.name, old[1] === TaskError,
  new Set([spawnBackend, old[0], require('warmpool/worker').spawnBackend, (await import(name)).spawnBackend]).size];`,
    });
    expect(await run(folder, 'tasks.mjs')).toMatchObject({ value: ['function', 'TaskError', true, 1] });
  });

  test('a program that shares the file does not start', async () => {
    const folder = project({
      'tasks.cjs': `if (require.main === module || !module.parent) throw new Error('started'); exports.run = () => 1;`,
    });
    expect((await run(folder, 'tasks.cjs')).value).toBe(1);
  });

  test('stacks point into the source, and names are kept', async () => {
    const folder = project({
      'lib/fail.ts': `type Unused = 1;\n\nclass Oops extends Error { name = Oops.name; }\nexport function fail(): never {\n  throw new Oops(import.meta.filename);\n}`,
      'tasks.ts': `import { fail } from './lib/fail.js';\nclass Oops {}\nexport function run() {\n  new Oops();\n  try { fail(); } catch (error) { return [error.constructor.name, error.stack]; }\n}`,
    });
    const [name, stack] = (await run(folder, 'tasks.ts')).value;
    expect(name).toBe('Oops');
    expect(stack).toContain(`at fail (${join(folder, 'lib/fail.ts')}:5:9)`);
    expect(stack).toContain(`${join(folder, 'tasks.ts')}:5:9)`);
  });

  test('a function that mentions its own name stays intact', async () => {
    const folder = project({
      'tasks.js': `export function run() {
          const a = () => Array.of(')', 'a'), b = () => \`(, "b")\`, c = () => Array.of(/[(]/.source, 'c'), d = () => ', "d")';
          return [a, b, c, d].map((f) => [f.name, f()]);
        }`,
    });
    const expected = [
      ['a', [')', 'a']],
      ['b', '(, "b")'],
      ['c', ['[(]', 'c']],
      ['d', ', "d")'],
    ];
    expect((await run(folder, 'tasks.js')).value).toEqual(expected);
  });

  test('a function’s text runs elsewhere, as it must for a browser’s `evaluate`', async () => {
    const folder = project({
      'tasks.ts': `function inPage() {
          const double = (n: number) => n * 2;
          const add = function (n: number) { const one = () => { return 1; }; return n + one(); };
          function square(n: number) { return n * n; }
          class Box { value = 1; }
          const table = { half: (n: number) => n / 2 };
          return [table.half(square(add(double(1)))), double.name, add.name, square.name, Box.name, table.half.name];
        }
        export const run = () => [inPage(), new Function('return (' + inPage + ')()')()];`,
    });
    const expected = [4.5, 'double', 'add', 'square', 'Box', 'half'];
    expect(await run(folder, 'tasks.ts')).toMatchObject({ value: [expected, expected] });
  });
});
