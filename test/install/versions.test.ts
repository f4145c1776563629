import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { freePort, ROOT, start } from '../support/processes.js';
import { home, installedProject, startBareAgent, WARMPOOL } from './installed.js';
import { npm } from './package.js';

/** The first is the oldest that package.json allows. */
const RELEASES = { 20: '20.19.0', 22: '22', 24: '24' };
const MAJORS = Object.keys(RELEASES);
const nodeOf = (major) => join(home, `node${major}/node_modules/node/bin/node`);

beforeAll(async () => {
  const install = ([major, release]) => {
    const dir = join(home, `node${major}`);
    mkdirSync(dir);
    writeFileSync(join(dir, 'package.json'), '{}');
    return npm(home, dir, 'install', `node@${release}`);
  };
  await Promise.all(Object.entries(RELEASES).map(install));
});

test.for(MAJORS)('a coordinator on Node.js %s exchanges values and errors with the others', async (major) => {
  const cwd = installedProject({ 'package.json': '{ "type": "module" }' });
  cpSync(join(ROOT, 'test/install/versions'), cwd, { recursive: true });
  const address = `127.0.0.1:${await freePort()}`;
  const others = MAJORS.filter((other) => other !== major);
  const flags = ['--workers=0', '--listen', address, '--journal=journal'];
  const program = start([WARMPOOL, 'run', 'job.js', ...flags, '--', ...others], { cwd, node: nodeOf(major) });
  const agents = others.map((other) =>
    startBareAgent(address, ['--label', `node=${other}`], { node: nodeOf(other) }),
  );

  const stdout = others.map((other) => `${major} with ${other}\n`).join('');
  expect(await program.ended).toMatchObject({ code: 0, stdout, stderr: '' });
  for (const agent of agents) expect(await agent.ended).toMatchObject({ code: 0 });
});
