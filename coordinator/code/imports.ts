// Decides, for each import, whether it goes into the bundle or is loaded when the bundle runs.
import { isBuiltin } from 'node:module';
import { dirname, relative } from 'node:path';
import type { OnResolveArgs, OnResolveResult, Plugin, PluginBuild } from 'esbuild';
import { findPackage } from '../../shared/code/lookups.js';
import { isBare, packageNameOf } from '../../shared/code/origin.js';
import { AGENT_DIR, OWN_ENTRIES } from '../../shared/code/place.js';
import {
  hasNativeParts,
  installedFolder,
  isEsModule,
  isWithin,
  nameOfInstalled,
} from './packages/manifest.js';
import { standIn } from './stand-in.js';
import { placeName, type Target } from './target.js';

const LOOKING_UP = Symbol('looking up');
const LOADABLE = /\.(?:[cm]?js|node)$/;

/** What a build has come across. */
export interface Found {
  /** The packages that it imports: their names, by real path. */
  readonly packages: Map<string, string>;
  /** The `.node` files that it imports by path. */
  readonly addOns: Set<string>;
  /** What each import of a package or an add-on meant in the folder `from`. `file` is empty if nothing. */
  readonly resolved: { readonly id: string; readonly from: string; readonly file: string }[];
}

export function importsPlugin(target: Target, found: Found): Plugin {
  const shipped = target.use === 'shipped';
  const native = new Map<string, boolean>();
  function isNative(folder: string): boolean {
    const answer = native.get(folder) ?? hasNativeParts(folder);
    native.set(folder, answer);
    return answer;
  }

  /** esbuild has chosen the file, since it also knows aliases and paths without an extension. */
  function loadFile(file: string, asNamespace: boolean): OnResolveResult {
    const steps = relative(dirname(target.file), file).split('/');
    const id = ['.', ...(asNamespace ? steps.map(encodeURIComponent) : steps)].join('/');
    return standIn(placeName(target, target.file), id, asNamespace);
  }

  async function route(build: PluginBuild, args: OnResolveArgs): Promise<OnResolveResult | undefined> {
    const { path: id, importer, kind, resolveDir } = args;
    if (args.pluginData === LOOKING_UP || isBuiltin(id) || !(isBare(id) || id.endsWith('.node')))
      return undefined;
    const from = placeName(target, importer);
    const imported = kind !== 'require-call';
    if (OWN_ENTRIES.has(id)) return standIn(from, id, imported && id === 'warmpool');

    const { path: file } = await build.resolve(id, { kind, importer, resolveDir, pluginData: LOOKING_UP });
    found.resolved.push({ id, from: resolveDir, file });
    const external = target.external.some((name) => id === name || id.startsWith(`${name}/`));
    if (file === '') {
      if (external) return standIn(AGENT_DIR, id, imported);
      // Packages ask for optional peers that they never load. Anything else is for esbuild to report.
      const optional = kind !== 'import-statement' && isBare(id) && installedFolder(importer) !== undefined;
      return optional ? standIn(from, id, imported) : undefined;
    }
    const asNamespace = imported && isEsModule(file);
    if (!isBare(id)) {
      found.addOns.add(file);
      return loadFile(file, false);
    }
    if (external && LOADABLE.test(file))
      return shipped ? standIn(AGENT_DIR, id, asNamespace) : loadFile(file, asNamespace);

    const name = packageNameOf(id);
    const byName = findPackage(name, resolveDir);
    const named = byName !== undefined && isWithin(file, byName);
    const folder = named ? byName : installedFolder(file);
    if (folder === undefined || file.endsWith('.json')) return undefined;
    // The module's own package and a lone file in node_modules are no packages to ship.
    if (folder === file || isWithin(target.file, folder))
      return !shipped && installedFolder(file) && LOADABLE.test(file)
        ? loadFile(file, asNamespace)
        : undefined;
    found.packages.set(folder, named ? name : nameOfInstalled(folder));
    if (!LOADABLE.test(file)) return undefined;
    // An agent may have another version of a native package, with other files.
    if (shipped && named && isNative(folder)) return standIn(from, id, asNamespace);
    // A workspace's package is the user's source, which Node may be unable to load as it is.
    return installedFolder(file) || isNative(folder) ? loadFile(file, asNamespace) : undefined;
  }

  return {
    name: 'imports',
    setup(build): void {
      // Relative imports are most of them, and each call from esbuild is a round trip.
      build.onResolve({ filter: /^[^./]|\.node$/, namespace: 'file' }, (args) => route(build, args));
    },
  };
}
