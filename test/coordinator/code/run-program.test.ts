import { join } from 'node:path';
import { expect, test } from 'vitest';
import { dist, node, project } from './sandbox.js';

function run(files, program) {
  const folder = project(files);
  const script = `import { runProgram } from ${JSON.stringify(join(dist, 'code.js'))};
    process.argv.splice(1, 1);
    await runProgram(process.argv[1], []).catch((error) => console.log(error.stack));`;
  return node(script, { args: [join(folder, program)], cwd: folder });
}

test('a TypeScript program runs as if in place', async () => {
  const source = `import { pathToFileURL } from 'node:url';
    import { isMain } from './lib.js';
    await using _ = { async [Symbol.asyncDispose](): Promise<void> { console.log('disposed'); } };
    console.log(await (import.meta.url === pathToFileURL(process.argv[1]).href), import.meta.main, isMain);`;
  const output = await run(
    { 'job.ts': source, 'lib.ts': 'export const isMain = import.meta.main;' },
    'job.ts',
  );
  expect(output).toBe('true true false\ndisposed\n');
});

test.each([
  [
    'job.cjs',
    `console.log(require.main === module && !module.parent, require('./lib.cjs'), require.main.filename === __filename);`,
  ],
  [
    'job.ts',
    `import lib from './lib.cjs'; console.log(module === require.main, lib, require.main.filename === __filename);`,
  ],
])('%s is require.main, and what it loads is not', async (name, source) => {
  expect(await run({ [name]: source, 'lib.cjs': 'module.exports = require.main === module;' }, name)).toBe(
    'true false true\n',
  );
});

test('warmpool is the project’s copy, or else the running one', async () => {
  const program = {
    'job.mjs': `import { TaskError } from 'warmpool'; import * as worker from 'warmpool/worker';
      console.log(TaskError.name, typeof worker.spawnBackend, (await import('warm' + process.env.PATH.slice(0, 0) + 'pool')).TaskError === TaskError);`,
  };
  const installed = {
    'node_modules/warmpool/package.json': '{"type":"module","exports":{".":"./a.js","./worker":"./a.js"}}',
    'node_modules/warmpool/a.js': `export const TaskError = { name: 'installed' }, spawnBackend = 1;`,
  };
  expect(await run(program, 'job.mjs')).toBe('TaskError function true\n');
  expect(await run({ ...program, ...installed }, 'job.mjs')).toBe('installed number true\n');
});

test('the program’s own error passes through, with a stack into its source', async () => {
  const output = await run({ 'job.ts': `type A = 1;\n\nthrow new RangeError('mine');` }, 'job.ts');
  expect(output).toMatch(/^RangeError: mine\n.*job\.ts:3:7/);
});

test('what cannot be built is a UsageError', async () => {
  expect(await run({ 'job.ts': 'const = 1;' }, 'job.ts')).toMatch(
    /^UsageError: Cannot build the program[^]*job\.ts:1:7/,
  );
  expect(await run({}, 'job.ts')).toMatch(/^UsageError: Cannot find the program/);
});
