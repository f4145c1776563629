// A stand-in takes a package's position in the bundle, and loads it from there. A plain external import
// would resolve from the cache, and would run before all bundled code instead of in its turn.
import type { OnResolveResult, Plugin } from 'esbuild';
import { PLACES } from './keep-place.js';

export const STAND_IN = 'warmpool';

type Part = 'required' | 'imported' | 'preload' | 'namespace';

/** Loads `id` from a place: through `import` if `asNamespace`, otherwise through `require`. */
export function standIn(place: string, id: string, asNamespace: boolean): OnResolveResult {
  return { namespace: STAND_IN, path: nameOf(asNamespace ? 'imported' : 'required', place, id) };
}

/** Unless `mayAwait`, ES modules are loaded with `require`, which fails for those with top-level await. */
export function standInPlugin(mayAwait: boolean): Plugin {
  return {
    name: 'stand-ins',
    setup(build): void {
      build.onResolve({ filter: /./, namespace: STAND_IN }, ({ path }) => ({ path, namespace: STAND_IN }));
      build.onLoad({ filter: /./, namespace: STAND_IN }, ({ path }) => ({
        contents: sourceOf(path, mayAwait),
      }));
    },
  };
}

/** esbuild names its variables after the last step. */
function nameOf(part: Part, place: string, id: string): string {
  return [place, id, part].map(encodeURIComponent).join('/');
}

function sourceOf(name: string, mayAwait: boolean): string {
  const [place = '', id = '', part] = name.split('/').map(decodeURIComponent);
  const call = (method: string): string =>
    `${PLACES}(${JSON.stringify(place)}).${method}(${JSON.stringify(id)})`;
  const other = (otherPart: Part): string => JSON.stringify(nameOf(otherPart, place, id));
  switch (part as Part) {
    case 'required':
      return `module.exports = ${call('require')};`;
    case 'namespace':
      return `module.exports = ${call('namespace')};`;
    case 'preload':
      return `await ${call('preload')}; export {};`;
    case 'imported':
      // Only by way of CommonJS can a module export names that are unknown until it runs.
      return `${mayAwait ? `import ${other('preload')};` : ''} export * from ${other('namespace')}; export default ${call('namespace')}.default;`;
  }
}
