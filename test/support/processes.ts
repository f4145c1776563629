// Real processes for tests. Each is ended by its id when the test that started it finishes.
import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export { freePort, isAlive, until } from './system.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli.js');
export const TOKEN = 'a-token-for-tests-7f3c9a1e5b2d';

/** A temporary folder with these files in it. */
export function folder(files: Record<string, string | Buffer> = {}) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'warmpool-test-')));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/** A folder from which programs can import the built `warmpool`. */
export function project(files: Record<string, string | Buffer> = {}) {
  const dir = folder({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(dir, 'node_modules'), { recursive: true });
  symlinkSync(ROOT, join(dir, 'node_modules/warmpool'));
  return dir;
}

export interface StartOptions {
  cwd?: string;
  env?: NodeJS.ProcessEnv;
  /** Another Node.js than the one that runs the tests. */
  node?: string;
}

/** Runs Node.js with the test token. `ended` resolves once it has exited and its output is complete. */
export function start(args: string[], { cwd, env, node = process.execPath }: StartOptions = {}) {
  const child = spawn(node, args, {
    cwd,
    // Node.js parses extra certificates at every start, which is slow, and no test needs them.
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, WARMPOOL_TOKEN: TOKEN, ...env },
  });
  const running = {
    child,
    pid: child.pid as number,
    stdout: '',
    stderr: '',
    ended: new Promise<{ code: number | null; signal: string | null; stdout: string; stderr: string }>(
      (resolve) => {
        child.on('close', (code, signal) =>
          resolve({ code, signal, stdout: running.stdout, stderr: running.stderr }),
        );
      },
    ),
  };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text;
    });
  }
  onTestFinished(() => void child.kill('SIGKILL'));
  return running;
}

export function startCli(args: string[], options?: StartOptions) {
  return start([CLI, ...args], options);
}

/** An agent in an empty folder, so that it has no copy of the test's code. */
export function startAgent(address: string, flags: string[] = [], options: StartOptions = {}) {
  const workers = flags.includes('--workers') ? [] : ['--workers', '1'];
  return startCli(['agent', address, ...workers, ...flags], { cwd: folder(), ...options });
}
