// Temporary projects, and real processes that build, store and load them.
import { execFile } from 'node:child_process';
import {
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { afterAll, beforeAll, vi } from 'vitest';
import { layOut } from '../../../agent/code/lay-out.js';
import { buildLocal } from '../../../coordinator/code/index.js';
import { Shipment } from '../../../coordinator/code/shipment.js';
import { Cache } from '../../../shared/cache/cache.js';
import { currentPlatform } from '../../../shared/code/platform.js';

export const checkout = fileURLToPath(new URL('../../..', import.meta.url));
const root = realpathSync(mkdtempSync(join(tmpdir(), 'warmpool-test-')));
/** A small copy of warmpool, whose main entry has only TaskError. */
export const dist = join(root, 'warmpool', 'dist');

beforeAll(async () => {
  vi.stubEnv('XDG_CACHE_HOME', join(root, 'cache'));
  await build({
    absWorkingDir: checkout,
    entryPoints: {
      index: 'coordinator/api/task-error.ts',
      worker: 'agent/worker/index.ts',
      load: 'agent/worker/load.ts',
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

/** Every path has spaces and accents. A text of `-> TARGET` makes a link. `installed` are linked from the checkout's packages. */
export function project(files = {}, installed = []) {
  const folder = mkdtempSync(join(root, 'mon été %20 #'));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    if (text.startsWith('-> ')) symlinkSync(text.slice(3), join(folder, path));
    else writeFileSync(join(folder, path), text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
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

export const NO_OPTIONS = { files: [], packages: [], external: [], conditions: [] };

export async function runLocal(folder, module, { dir = project(), ...options } = {}) {
  const code = await buildLocal(join(folder, module), { ...NO_OPTIONS, ...options });
  try {
    return await load(await code.entry(), dir);
  } finally {
    code.dispose();
  }
}

/** Lays the code out as an agent would, with a cache of its own. `fetched` counts the bytes that it lacked. */
export async function layOutOf(
  path,
  { dir = project(), platform = currentPlatform(), cache = new Cache({ root: project() }), ...options } = {},
) {
  const offers = new Map();
  const depot = { offer: (offer) => (offers.set(offer.hash, offer), () => {}) };
  const shipment = await Shipment.build(path, { ...NO_OPTIONS, ...options }, depot);
  const result = {
    entry: '',
    fetched: 0,
    warnings: shipment.warnings,
    fingerprint: await shipment.fingerprint(),
  };
  const write = (content) => async (target) => {
    const offer = offers.get(content.hash);
    result.fetched += content.size;
    writeFileSync(target, offer.bytes ?? readFileSync(offer.path));
  };
  const fetch = async (content) =>
    (await cache.file(content)) ?? cache.addFile(content, 'content', write(content));
  try {
    const answer = await shipment.answer(platform);
    if ('problem' in answer) throw new Error(answer.problem);
    const warn = (text) => result.warnings.push(text);
    const site = { cache, courier: { fetch }, dir, warn, signal: new AbortController().signal };
    result.entry = (await layOut(answer, site)).entry;
    return result;
  } finally {
    shipment.close();
  }
}

/** Deletes the project before anything is loaded. */
export async function ship(folder, module, options = {}) {
  const laidOut = await layOutOf(join(folder, module), options);
  rmSync(folder, { recursive: true });
  return laidOut;
}

export async function runShipped(folder, module, options = {}) {
  return load((await ship(folder, module, options)).entry, options.dir);
}
