// Decides, for each import, whether it goes into the bundle or is loaded when the bundle runs.
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { OnResolveArgs, OnResolveResult, Plugin, PluginBuild } from 'esbuild';
import { isBare, packageNameOf } from '../../shared/code/origin.js';
import { OWN_ENTRIES } from '../../shared/code/place.js';
import { hasNativeParts, installedPackage, isEsModule, nearestManifest } from './package-facts.js';
import { standIn } from './stand-in.js';
import { placeName, type Target } from './target.js';

const LOOKING_UP = Symbol('looking up');
const LOADABLE = /\.(?:[cm]?js|node)$/;
/** A place from which packages are found in the agent's `--dir`, on local workers too. */
const AGENT_DIR = 'dir';

/** `addOns` collects the `.node` files that are imported by path. */
export function packagesPlugin(target: Target, addOns: Set<string>): Plugin {
  const native = new Map<string, boolean>();
  function isNative(folder: string): boolean {
    const answer = native.get(folder) ?? hasNativeParts(folder);
    native.set(folder, answer);
    return answer;
  }

  async function route(build: PluginBuild, args: OnResolveArgs): Promise<OnResolveResult | undefined> {
    const { path: id, importer, kind } = args;
    if (args.pluginData === LOOKING_UP || isBuiltin(id) || !(isBare(id) || id.endsWith('.node')))
      return undefined;
    const from = placeName(target, importer);
    const imported = kind !== 'require-call';
    if (OWN_ENTRIES.has(id)) return standIn(from, id, imported && id === 'warmpool');

    const { path: file } = await build.resolve(id, {
      kind,
      importer,
      resolveDir: args.resolveDir,
      pluginData: LOOKING_UP,
    });
    const listed = target.external.some((name) => id === name || id.startsWith(`${name}/`));
    if (file === '') {
      if (listed) return standIn(AGENT_DIR, id, imported);
      // Packages ask for optional peers that they never load. Anything else is for esbuild to report.
      const optional = kind !== 'import-statement' && isBare(id) && installedPackage(importer) !== undefined;
      return optional ? standIn(from, id, imported) : undefined;
    }
    if (!LOADABLE.test(file)) return undefined;
    const asNamespace = imported && isEsModule(file);
    if (!isBare(id)) addOns.add(file);
    const installed = installedPackage(file)?.folder;
    const folder = installed ?? linkedPackage(id, file);
    const inPlace = target.use !== 'shipped';
    const leftOut =
      listed ||
      file.endsWith('.node') ||
      (inPlace && installed !== undefined) ||
      (folder !== undefined && isNative(folder));
    if (!leftOut) return undefined;
    if (!inPlace) return standIn(from, id, asNamespace);
    return standIn(
      placeName(target, target.file),
      asNamespace ? pathToFileURL(file).href : file,
      asNamespace,
    );
  }

  return {
    name: 'packages',
    setup(build): void {
      // Relative imports are most of them, and each call from esbuild is a round trip.
      build.onResolve({ filter: /^[^./]|\.node$/, namespace: 'file' }, (args) => route(build, args));
    },
  };
}

/** The folder of a workspace's package. A path alias, which looks the same in an import, has none. */
function linkedPackage(id: string, file: string): string | undefined {
  let { folder, manifest } = nearestManifest(dirname(file));
  while (manifest.name === undefined && dirname(folder) !== folder)
    ({ folder, manifest } = nearestManifest(dirname(folder)));
  return manifest.name === packageNameOf(id) ? folder : undefined;
}
