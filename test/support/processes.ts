// Real processes for tests. Each is ended by its id when the test that started it finishes.
import { spawn } from 'node:child_process';
import {
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli.js');
export const TOKEN = 'a-token-for-tests-7f3c9a1e5b2d';

/** Polls until the condition gives something truthy, and returns that. */
export async function until(condition, timeoutMs = 45_000) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(10)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`Gave up waiting for: ${condition}`);
}

/** A zombie counts as dead. */
export function isAlive(pid) {
  try {
    return !/\) [ZX] /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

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

export async function freePort() {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as { port: number };
  await new Promise((resolve) => server.close(resolve));
  return port;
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
