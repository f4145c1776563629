import Module, { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';

export type Namespace = Record<string, unknown>;

/** The package that a bare specifier names: `@scope/name` for `@scope/name/part`. */
export function packageNameOf(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
}

/** Whether a specifier is neither a path nor a URL. */
export function isBare(specifier: string): boolean {
  return !/^(\.\.?($|[/\\])|[/\\]|[a-z][a-z\d+.-]*:)/i.test(specifier);
}

/** Node's own loaders, as a file at `filename` would see them. The file need not exist. */
export class Origin {
  readonly require: NodeJS.Require;
  readonly #filename: string;
  #import: ((specifier: string, options?: ImportCallOptions) => Promise<Namespace>) | undefined;
  #resolve: ((specifier: string) => string) | undefined;

  constructor(filename: string) {
    this.#filename = filename;
    this.require = createRequire(filename);
  }

  import(specifier: string, options?: ImportCallOptions): Promise<Namespace> {
    this.#import ??= compileAt(
      this.#filename,
      'commonjs',
      'exports.it = (id, options) => import(id, options);',
    );
    return this.#import(specifier, options);
  }

  /** As `import.meta.resolve`. */
  resolve(specifier: string): string {
    if (!isBare(specifier)) return new URL(specifier, pathToFileURL(this.#filename)).href;
    if (Module.isBuiltin(specifier)) return `node:${specifier}`;
    if (!process.features.require_module) return pathToFileURL(this.require.resolve(specifier)).href;
    // An ES module is cached under its name, so this one must not take the real file's.
    const sibling = join(dirname(this.#filename), '[warmpool].mjs');
    this.#resolve ??= compileAt(sibling, 'module', 'export const it = (id) => import.meta.resolve(id);');
    return this.#resolve(specifier);
  }
}

/** Node has no public way to import from another place, short of a hooks thread or an experimental warning. */
function compileAt<T>(filename: string, format: 'commonjs' | 'module', source: string): NonNullable<T> {
  const module = new Module(filename) as Module & {
    _compile(source: string, filename: string, format: string): void;
  };
  module.filename = filename;
  module._compile(source, filename, format);
  return module.exports.it;
}
