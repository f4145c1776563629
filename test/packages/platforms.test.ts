// What agents of other platforms are sent. That it runs there is for the `arm` host of test/ssh to show.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { currentPlatform } from '../../shared/code/platform.js';
import { layOutOf, project } from '../coordinator/code/sandbox.js';
import { freePort } from '../support/processes.js';
import { INSTALLED } from './install.mjs';

const platformOf = (os, cpu, libc) => ({ os, cpu, libc, abi: '127' });
const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

test.for([
  ['linux', 'riscv64', 'glibc', 'linux-riscv64'],
  ['linux', 'x64', 'musl', 'linuxmusl-x64'],
  ['darwin', 'arm64', '', 'darwin-arm64'],
])(
  'sharp for %s %s %s has that platform’s parts alone, in the same versions',
  async ([os, cpu, libc, word]) => {
    const { entry } = await layOutOf(join(INSTALLED, 'cases/sharp.js'), {
      platform: platformOf(os, cpu, libc),
    });
    const sharp = `${dirname(entry)}/files${INSTALLED}/node_modules/sharp`;
    const parts = [`sharp-libvips-${word}`, `sharp-${word}`];
    expect(readdirSync(`${sharp}/node_modules/@img`).sort()).toEqual(parts.sort());
    expect(readdirSync(`${sharp}/../@img`)).toEqual(['colour']);
    for (const part of parts) {
      const wanted = manifestOf(sharp).optionalDependencies[`@img/${part}`];
      expect(manifestOf(`${sharp}/node_modules/@img/${part}`).version).toBe(wanted);
    }
  },
);

function esbuildProject() {
  const folder = project({ 'tasks.mjs': `import 'esbuild';` });
  for (const path of ['node_modules/esbuild', 'package-lock.json'])
    cpSync(join(INSTALLED, path), join(folder, path), { recursive: true });
  return folder;
}

test('a part that differs from the lock file is refused', async () => {
  const folder = esbuildProject();
  const lock = JSON.parse(readFileSync(join(folder, 'package-lock.json'), 'utf8'));
  lock.packages['node_modules/@esbuild/darwin-x64'].integrity = `sha512-${'A'.repeat(86)}==`;
  writeFileSync(join(folder, 'package-lock.json'), JSON.stringify(lock));
  await expect(
    layOutOf(join(folder, 'tasks.mjs'), { platform: platformOf('darwin', 'x64', '') }),
  ).rejects.toThrow(/darwin-x64@.* does not match its checksum in .*package-lock\.json/);
});

test('the project’s npm settings apply, a registry that is down is named as the cause, and the cache spares it', async () => {
  const [up, down] = [esbuildProject(), esbuildProject()];
  writeFileSync(
    join(down, '.npmrc'),
    `@esbuild:registry=http://127.0.0.1:${await freePort()}/\nfetch-retries=0\n`,
  );
  vi.stubEnv('npm_config_cache', project());
  onTestFinished(() => void vi.stubEnv('npm_config_cache', undefined));
  const options = { platform: platformOf('freebsd', 'x64', '') };
  await expect(layOutOf(join(down, 'tasks.mjs'), options)).rejects.toThrow(
    /freebsd-x64 parts of 'esbuild'.*npm.*--dir/s,
  );
  await layOutOf(join(up, 'tasks.mjs'), options);
  const { entry } = await layOutOf(join(down, 'tasks.mjs'), options);
  expect(readdirSync(`${dirname(entry)}/files${down}/node_modules/esbuild/node_modules/@esbuild`)).toEqual([
    'freebsd-x64',
  ]);
});

test.for([
  [{ abi: '1' }, 'as installed'],
  [{ cpu: 's390x' }, 'rebuilt'],
])('for %o, a Node-API add-on is %s, by its script and its dependencies’ commands', async ([other, text]) => {
  const folder = project({
    'tasks.cjs': `require('a');`,
    'node_modules/a/package.json': '{"scripts":{"install":"make-add-on"},"dependencies":{"tool":"1"}}',
    'node_modules/a/index.js': '',
    'node_modules/a/build/Release/a.node': 'as installed',
    'node_modules/tool/package.json': '{"bin":{"make-add-on":"run.sh"}}',
    'node_modules/tool/run.sh': '#!/bin/sh\nmkdir build/Release && printf rebuilt >build/Release/a.node',
  });
  const { entry } = await layOutOf(join(folder, 'tasks.cjs'), {
    platform: { ...currentPlatform(), ...other },
  });
  expect(readFileSync(`${dirname(entry)}/files${folder}/node_modules/a/build/Release/a.node`, 'utf8')).toBe(
    text,
  );
});
