// Temporary projects, and real processes that build, store and load them.
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { afterAll, beforeAll, vi } from 'vitest';
import { CodeCache } from '../../../agent/code/cache.js';
import { buildLocal, buildShipped } from '../../../coordinator/code/index.js';

export const checkout = fileURLToPath(new URL('../../..', import.meta.url));
const root = realpathSync(mkdtempSync(join(tmpdir(), 'warmpool-test-')));
/** A small copy of warmpool, whose main entry has only TaskError. */
export const dist = join(root, 'warmpool', 'dist');

beforeAll(async () => {
  vi.stubEnv('XDG_CACHE_HOME', join(root, 'cache'));
  await build({
    absWorkingDir: checkout,
    entryPoints: {
      index: 'coordinator/task-error.ts',
      worker: 'agent/worker/index.ts',
      load: 'agent/worker/load.ts',
      cache: 'agent/code/cache.ts',
      code: 'coordinator/code/index.ts',
    },
    outdir: dist,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
  });
  writeFileSync(join(dist, '../package.json'), '{"type":"module"}');
  symlinkSync(join(checkout, 'node_modules'), join(dist, '../node_modules'));
});
afterAll(() => rmSync(root, { recursive: true, force: true }));

/** Every path has spaces and accents. `installed` are linked from the checkout's packages. */
export function project(files = {}, installed = []) {
  const folder = mkdtempSync(join(root, 'mon été %20 #'));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
  }
  for (const name of installed) {
    mkdirSync(join(folder, 'node_modules'), { recursive: true });
    symlinkSync(join(checkout, 'node_modules', name), join(folder, 'node_modules', name));
  }
  return folder;
}

/** Runs an ES module's text in a new process, which must end by itself and print nothing to stderr. */
export async function node(script, { args = [], ...options } = {}) {
  const file = join(project({ 'script.mjs': script }), 'script.mjs');
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [file, ...args], options);
  if (stderr) throw new Error(stderr);
  return stdout;
}

/** Loads an entry as a worker does, and gives `{ names, value }` from its `run` task, or `{ error }`. */
export async function load(entry, dir = project()) {
  const script = `
    import { loadModule } from ${JSON.stringify(join(dist, 'load.js'))};
    try {
      const tasks = await loadModule(process.argv[2], process.cwd());
      console.log(JSON.stringify({ names: Object.keys(tasks).sort(), value: await tasks.run?.() }));
    } catch ({ message, stack, code }) {
      console.log(JSON.stringify({ error: { message, stack, code } }));
    }`;
  return JSON.parse(await node(script, { args: [entry], cwd: dir }));
}

export async function runLocal(folder, module, { external = [], dir = project() } = {}) {
  const code = await buildLocal(join(folder, module), { external });
  try {
    return await load(code.entry, dir);
  } finally {
    code.dispose();
  }
}

/** Deletes the project before anything is loaded. */
export async function ship(folder, module, { files = [], external = [] } = {}) {
  const { hash, archive, warnings } = await buildShipped(join(folder, module), { files, external });
  const entry = new CodeCache().store(hash, archive);
  rmSync(folder, { recursive: true });
  return { entry, warnings };
}

export async function runShipped(folder, module, options = {}) {
  return load((await ship(folder, module, options)).entry, options.dir);
}
