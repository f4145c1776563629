import { existsSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { packageFile } from '../package-file.js';
import { codeOf, messageOf } from '../usage-error.js';
import { isBare, type Namespace, Origin, packageNameOf } from './origin.js';

/** What the process that runs a bundle supplies. */
export interface Host {
  /** Where packages that were not shipped are found. */
  readonly dir: string;
  /** Modules that are given as they are, by specifier. */
  readonly provided: ReadonlyMap<string, Namespace>;
  /** `require.main`, when the bundle is the running program. */
  readonly main?: { readonly filename: string; readonly path: string };
}

/** This copy of warmpool's public entries. */
export const OWN_ENTRIES: ReadonlyMap<string, string> = new Map([
  ['warmpool', 'dist/index.js'],
  ['warmpool/worker', 'dist/worker.js'],
]);

/** All that one bundled source file would have had from Node by virtue of where it lies. */
export class Place {
  readonly filename: string;
  readonly dirname: string;
  readonly meta: object;
  readonly require: NodeJS.Require;
  /** Stands for `module` in `require.main === module` and `!module.parent`. */
  readonly module: object;
  readonly #file: string;
  readonly #host: Host;
  readonly #shipped: boolean;
  readonly #files: Origin;
  readonly #packages: Origin;
  readonly #preloaded = new Map<string, Namespace>();

  /** `file` is absolute when the code runs in place, and relative to the bundle when it was shipped. */
  constructor(file: string, bundle: string, host: Host) {
    this.#file = file;
    this.#host = host;
    this.#shipped = !isAbsolute(file);
    this.filename = resolve(dirname(bundle), file);
    this.dirname = dirname(this.filename);
    this.#files = new Origin(this.filename);
    this.#packages = this.#shipped
      ? new Origin(join(installedAt(file, host.dir), '[warmpool].js'))
      : this.#files;
    const main = file === host.main?.filename;
    this.meta = {
      url: pathToFileURL(this.filename).href,
      filename: this.filename,
      dirname: this.dirname,
      main,
      resolve: (id: string) => this.#find(id, (origin, target) => origin.resolve(asUrl(id, target))),
    };
    this.module = (main && host.main) || { parent: {} };
    const load = (id: string): unknown =>
      host.provided.get(id) ?? this.#find(id, (origin, target) => origin.require(target));
    const find = (id: string, options?: { paths?: string[] }): string =>
      this.#find(id, (origin, target) => origin.require.resolve(target, options));
    this.require = Object.assign(load, this.#files.require, {
      resolve: Object.assign(find, this.#packages.require.resolve),
      main: host.main,
    });
  }

  readonly import = async (specifier: unknown, options?: ImportCallOptions): Promise<Namespace> => {
    const id = String(specifier);
    try {
      return (
        this.#host.provided.get(id) ??
        (await this.#originOf(id).import(asUrl(id, this.#targetOf(id)), options))
      );
    } catch (error) {
      throw this.#explain(id, error);
    }
  };

  /** Makes `namespace` work for an ES module with top-level await too. */
  async preload(id: string): Promise<void> {
    this.#preloaded.set(id, await this.import(id));
  }

  /** What `import * as namespace` would give. */
  namespace(id: string): Namespace {
    return (
      this.#preloaded.get(id) ??
      this.#find(id, (origin, target) => origin.require(fileURLToPath(origin.resolve(asUrl(id, target)))))
    );
  }

  /** A program gets its project's copy of warmpool if there is one. A task module gets its agent's. */
  #targetOf(id: string): string {
    const own = OWN_ENTRIES.get(id);
    if (own === undefined) return id;
    try {
      return this.#host.main ? this.#packages.require.resolve(id) : packageFile(own);
    } catch {
      return packageFile(own);
    }
  }

  #originOf(id: string): Origin {
    return isBare(id) ? this.#packages : this.#files;
  }

  #find<T>(id: string, load: (origin: Origin, target: string) => T): T {
    try {
      return load(this.#originOf(id), this.#targetOf(id));
    } catch (error) {
      throw this.#explain(id, error);
    }
  }

  /** Keeps the error's code, by which callers recognise an optional dependency that is absent. */
  #explain(id: string, error: unknown): unknown {
    const code = codeOf(error);
    if (!this.#shipped || !code?.endsWith('MODULE_NOT_FOUND')) return error;
    const name = packageNameOf(id);
    const { dir } = this.#host;
    const said = messageOf(error).split('\n', 1)[0] ?? '';
    const lacking = isBare(id) && (said.includes(`'${name}'`) || said.includes(`'${id}'`));
    const advice = isBare(id)
      ? `Check the packages in ${dir}, the agent's --dir.`
      : adviceForUnshipped(this.#file);
    const message = lacking
      ? `Cannot find the package '${name}' from ${dir}. It is not shipped with the task module: run \`npm install ${name}\` there, or start the agent with a --dir that has it.`
      : `${said}. ${advice}`;
    return Object.assign(new Error(message, { cause: error }), { code });
  }
}

/** Names the option that would have brought a missing file. `path` is the file's, or that of the code that wants it. */
export function adviceForUnshipped(path: string): string {
  const owner = packageAt(path);
  return owner === undefined
    ? "That file was not shipped: list it in the pool's `files` option."
    : `The package '${owner}' needs files that are not shipped: add it to the pool's \`external\` option, and install it in the agent's --dir.`;
}

function packageAt(path: string): string | undefined {
  const inside = /.*\/node_modules\/(.+)/.exec(path)?.[1];
  return inside && packageNameOf(inside);
}

function asUrl(id: string, target: string): string {
  return target === id ? id : pathToFileURL(target).href;
}

/** A bundled package's dependencies may be visible only from its own folder, so that is preferred if `dir` has it. */
function installedAt(file: string, dir: string): string {
  const owner = packageAt(file);
  const folder = owner && join(dir, 'node_modules', owner);
  return folder && existsSync(folder) ? realpathSync(folder) : resolve(dir);
}
