// Packs and installs the package once, for all the install tests. `npm pack` rebuilds dist/, so it runs in a copy.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TestProject } from 'vitest/node';
import { output } from '../support/commands.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const BUILD_TOOLS = ['cc', 'c++', 'gcc', 'g++', 'clang', 'clang++', 'make', 'python', 'python3'];

/** Runs npm as on a user's machine that has no compiler, without the settings that `npm run` hands down. */
export function npm(home: string, cwd: string, ...args: string[]) {
  const inherited = Object.keys(process.env).filter((name) =>
    /^npm_(package|lifecycle|config_local_prefix)/.test(name),
  );
  const path = process.env.PATH?.split(':').filter((folder) => !folder.endsWith('node_modules/.bin')) ?? [];
  const env = {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    PATH: [join(home, 'no-compiler'), ...path].join(':'),
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
  };
  return output(['npm', ...args], { cwd, env });
}

/** The working tree, with what is not committed yet, as a repository of one commit. */
async function copyCheckout(cwd) {
  const files = await output(['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  });
  for (const file of files.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(cwd, file));
  }
  await output(['git', 'init'], { cwd });
  await output(['git', 'add', '.'], { cwd });
  const identity = [
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    '-c',
    'commit.gpgsign=false',
  ];
  await output(['git', ...identity, 'commit', '--no-verify', '-m', 'Copy'], { cwd });
}

export async function setup({ provide }: TestProject) {
  const home = realpathSync(mkdtempSync(join(tmpdir(), 'warmpool-install-')));
  const remove = () => rmSync(home, { recursive: true, force: true });
  try {
    mkdirSync(join(home, 'no-compiler'));
    for (const tool of BUILD_TOOLS) {
      const script = `#!/bin/sh\necho ${tool} >>'${home}/compiled'\nexit 127\n`;
      writeFileSync(join(home, 'no-compiler', tool), script, { mode: 0o755 });
    }
    const repository = join(home, 'repository');
    await copyCheckout(repository);
    symlinkSync(join(ROOT, 'node_modules'), join(repository, 'node_modules'));
    const tarball = join(repository, await npm(home, repository, 'pack', '--silent'));
    rmSync(join(repository, 'node_modules'));
    await npm(home, home, 'install', '--global', '--prefix', join(home, 'global'), tarball);
    provide('installed', { home, repository, tarball });
  } catch (error) {
    remove();
    throw error;
  }
  return remove;
}

declare module 'vitest' {
  interface ProvidedContext {
    installed: { home: string; repository: string; tarball: string };
  }
}
