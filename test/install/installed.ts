import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';
import { folder, type StartOptions, start } from '../support/processes.js';

export const { home, repository, tarball } = inject('installed');
/** The globally installed command. */
export const WARMPOOL = join(home, 'global/bin/warmpool');

/** A project whose `warmpool` is the installed package. */
export function installedProject(files) {
  const dir = folder(files);
  mkdirSync(join(dir, 'node_modules'), { recursive: true });
  symlinkSync(join(home, 'global/lib/node_modules/warmpool'), join(dir, 'node_modules/warmpool'));
  return dir;
}

/** An agent with an empty folder and an empty cache, which ends with the run. */
export function startBareAgent(
  address,
  flags: string[] = [],
  options: StartOptions = {},
  command = WARMPOOL,
) {
  return start([command, 'agent', address, '--workers=1', '--once', ...flags], {
    cwd: folder(),
    env: { XDG_CACHE_HOME: folder() },
    ...options,
  });
}
