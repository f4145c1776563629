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
  /** Stands for `module` where that is compared with `require.main`. */
  readonly module: object;
  readonly #host: Host;
  readonly #shipped: boolean;
  readonly #files: Origin;
  readonly #packages: Origin;
  readonly #preloaded = new Map<string, Namespace>();

  /** `file` is absolute when the code runs in place, and relative to the bundle when it was shipped. */
  constructor(file: string, bundle: string, host: Host) {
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
    this.module = (main && host.main) || {};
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
        this.#host.provided.get(id) ?? (await this.#originOf(id).import(asUrl(id, targetOf(id)), options))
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

  #originOf(id: string): Origin {
    return isBare(id) ? this.#packages : this.#files;
  }

  #find<T>(id: string, load: (origin: Origin, target: string) => T): T {
    try {
      return load(this.#originOf(id), targetOf(id));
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
      : "List it in the pool's `files` option.";
    const message = lacking
      ? `Cannot find the package '${name}' from ${dir}. It is not shipped with the task module: run \`npm install ${name}\` there, or start the agent with a --dir that has it.`
      : `${said}. The task module asked for '${id}', which was not shipped. ${advice}`;
    return Object.assign(new Error(message, { cause: error }), { code });
  }
}

function targetOf(id: string): string {
  const own = OWN_ENTRIES.get(id);
  return own === undefined ? id : packageFile(own);
}

function asUrl(id: string, target: string): string {
  return target === id ? id : pathToFileURL(target).href;
}

/** A bundled package's dependencies may be visible only from its own folder, so that is preferred if `dir` has it. */
function installedAt(file: string, dir: string): string {
  const inside = /.*\/node_modules\/(.+)/.exec(file)?.[1];
  const folder = inside && join(dir, 'node_modules', packageNameOf(inside));
  return folder && existsSync(folder) ? realpathSync(folder) : resolve(dir);
}
