import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { folder, until } from '../support/processes.js';
import { bareAgent, listeningPool, run } from './bare.js';
import { INSTALLED } from './install.mjs';

const OTHER_NODE = join(INSTALLED, `node_modules/node-linux-${process.arch}/bin/node`);

test('an add-on for another ABI is rebuilt where there are tools, and elsewhere fails that agent alone', async () => {
  const project = folder({
    'node_modules/abi/package.json': '{"name":"abi","main":"build/Release/abi.node"}',
    'node_modules/abi/binding.gyp': '{"targets":[{"target_name":"abi","sources":["abi.cc"]}]}',
    'node_modules/abi/abi.cc': `#include <node.h>
      NODE_MODULE_INIT() {
        v8::Isolate* isolate = v8::Isolate::GetCurrent();
        exports->Set(context, 0, v8::Integer::New(isolate, NODE_MODULE_VERSION)).Check();
      }`,
    'tasks.cjs': `const abi = require('abi'); exports.answer = () => [abi[0], Number(process.versions.modules)];`,
    'node_modules/lenient/package.json': '{"optionalDependencies":{"abi":"*"}}',
    'node_modules/lenient/index.js': `try { module.exports = require('abi')[0]; } catch { module.exports = 'without'; }`,
    'lenient.cjs': `exports.answer = () => require('lenient');`,
  });
  const headers = `--nodedir=${dirname(dirname(process.execPath))}`;
  await run(join(project, 'node_modules/abi'), 'npm', 'exec', '--call', `node-gyp rebuild ${headers}`);
  const said = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => said.mockRestore());
  const heard = (pattern) =>
    until(() => said.mock.calls.map((call) => call.join(' ')).find((text) => pattern.test(text)));
  const [here, there] = [
    process.versions.modules,
    await run(project, OTHER_NODE, '-p', 'process.versions.modules'),
  ].map(Number);
  expect(there).not.toBe(here);
  const toolless = { node: OTHER_NODE, path: folder() };

  const pool = await listeningPool(join(project, 'tasks.cjs'));
  bareAgent(pool.address, project, toolless);
  expect(await heard(/could not be set up/)).toMatch(
    new RegExp(`'abi' was compiled for linux.*ABI ${here}.*ABI ${there}.*C\\+\\+ compiler.*--dir.*no npm`),
  );
  bareAgent(pool.address, project, { node: OTHER_NODE });
  await pool.waitForWorkers(1, { timeoutMs: 120_000 });
  expect(await pool.apply('answer')).toEqual([there, there]);

  const lenient = await listeningPool(join(project, 'lenient.cjs'));
  bareAgent(lenient.address, project, toolless);
  expect(await lenient.apply('answer')).toBe('without');
  await heard(/goes without an optional package: 'abi'/);
});
