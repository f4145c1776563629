// Agents that cannot see the project, and the plain Node.js that they are held against.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, onTestFinished } from 'vitest';
import { createPool } from 'warmpool';
import { CLI, folder, start, TOKEN } from '../support/processes.js';

const coordinatorCache = mkdtempSync(join(tmpdir(), 'warmpool-test-'));
process.env.XDG_CACHE_HOME = coordinatorCache;
afterAll(() => rmSync(coordinatorCache, { recursive: true, force: true }));

export async function run(cwd, command, ...args) {
  return (await promisify(execFile)(command, args, { cwd })).stdout;
}

export async function plainAnswer(module) {
  const script = 'console.log(JSON.stringify(await (await import(process.argv[1])).answer()));';
  return JSON.parse(
    await run(folder(), process.execPath, '--input-type=module', '-e', script, pathToFileURL(module).href),
  );
}

export async function listeningPool(module, options = {}) {
  const pool = await createPool(module, { workers: 0, listen: '127.0.0.1:0', token: TOKEN, ...options });
  onTestFinished(() => pool.terminate());
  return pool;
}

const HIDE = `set -e
  for hidden in "$1" "$2"; do mount -t tmpfs none "$hidden"; test -z "$(ls -A "$hidden")"; done
  [ -z "$3" ] || mount -t tmpfs -o "size=$3" none "$XDG_CACHE_HOME"
  PATH=$4; shift 4; exec "$@"`;

/** In its mount namespace, `project` and the coordinator's cache are empty folders. `disk` bounds its own cache. */
export function bareAgent(
  address,
  project,
  { cache = folder(), disk = '', node = process.execPath, path = process.env.PATH, flags = [] } = {},
) {
  const hide = ['--map-root-user', '--mount', 'sh', '-c', HIDE, 'sh', project, coordinatorCache, disk, path];
  return start([...hide, node, CLI, 'agent', address, '--workers', '1', ...flags], {
    node: 'unshare',
    cwd: folder(),
    env: { XDG_CACHE_HOME: cache },
  });
}

/** What the task `answer` gives on a local worker, and on a bare agent. */
export async function poolAnswers(module, project) {
  const pool = await listeningPool(module, { workers: 1 });
  bareAgent(pool.address, project);
  await pool.waitForWorkers(2, { timeoutMs: 120_000 });
  return (await pool.broadcast('answer')).map(({ value }) => value);
}
