import { dirname, relative } from 'node:path';
import { hashOf, type Member, packArchive } from '../../shared/code/archive.js';
import { isBare } from '../../shared/code/origin.js';
import { UsageError } from '../../shared/usage-error.js';
import { bundle } from './bundle.js';
import { cacheBundle } from './cache-bundle.js';
import { checkSize, folderMember, listFiles, readMember } from './files.js';
import { locate } from './locate.js';
import { installedPackage, nearestManifest } from './package-facts.js';
import { shippingWarnings } from './shipping-warnings.js';
import type { Target } from './target.js';
import { taskNames } from './task-names.js';

export { checkFiles } from './files.js';
export { locate } from './locate.js';
export { runProgram } from './run-program.js';

export interface LocalCode {
  /** What `loadModule` takes. */
  readonly entry: string;
  /** Of the user's own sources, wherever the project lies. Installed packages do not count. */
  readonly hash: string;
  /** Undefined when only running the module would tell. */
  readonly taskNames: string[] | undefined;
  /** Lets the cache evict the build. */
  dispose(): void;
}

export interface ShippedCode {
  /** Of the archive. */
  readonly hash: string;
  readonly archive: Buffer;
  readonly warnings: string[];
}

/** Builds a task module for this machine's workers, where it behaves as if imported in place. */
export async function buildLocal(
  module: string | URL,
  options: { external: readonly string[] },
): Promise<LocalCode> {
  const target = targetOf('local', module, options.external);
  const built = await bundle(target);
  const sources = [...built.sources].map(
    ([path, text]) => `${relative(dirname(target.file), path)}\0${hashOf(text)}`,
  );
  const held = cacheBundle(built);
  return {
    entry: held.entry,
    hash: hashOf(sources.sort().join('\0')),
    taskNames: taskNames(target.file, built),
    dispose: held.release,
  };
}

/** Builds a task module, its dependencies and `files` into one archive, for agents that have no copy of them. */
export async function buildShipped(
  module: string | URL,
  options: { files: readonly (string | URL)[]; external: readonly string[] },
): Promise<ShippedCode> {
  const target = targetOf('shipped', module, options.external);
  const files = listFiles(target.file, options.files);
  const built = await bundle(target);
  for (const addOn of built.addOns) {
    if (files.has(addOn)) continue;
    throw new UsageError(
      `The native add-on ${addOn} cannot be bundled. List it in the pool's \`files\` option if every agent has this platform; otherwise make it a package, and install that in each agent's --dir.`,
    );
  }
  const folders = new Set(
    [target.file, ...built.sources.keys()]
      .filter((path) => path === target.file || !installedPackage(path))
      .map(dirname),
  );
  const archive = packArchive([
    ...built.members,
    moduleType(target.file),
    ...[...folders].sort().map(folderMember),
    ...[...files].map(([path, stats]) => readMember(path, stats)),
  ]);
  checkSize(archive.length, target.file);
  return { hash: hashOf(archive), archive, warnings: shippingWarnings(target, built, new Set(files.keys())) };
}

function targetOf(use: Target['use'], module: string | URL, external: readonly string[]): Target {
  const wrong = external.find(
    (name) => name === '' || name.includes('*') || !(isBare(name) || name.startsWith('node:')),
  );
  if (wrong !== undefined) {
    throw new UsageError(
      `\`external\` takes the names of packages, such as 'sharp', not '${wrong}'. To ship a file, use \`files\`.`,
    );
  }
  return { use, file: locate(module, 'task module'), external };
}

/** Tells Node whether the `.js` files among `files` are ES modules, as the project's package.json did. */
function moduleType(file: string): Member {
  const { type } = nearestManifest(dirname(file)).manifest;
  return { path: 'package.json', kind: 'file', bytes: Buffer.from(JSON.stringify({ type })) };
}
