import { dirname, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { packageFile } from '../package-file.js';
import { codeOf, messageOf } from '../usage-error.js';
import { type Namespace, Origin, packageNameOf } from './origin.js';

/** What the process that runs a bundle supplies. */
export interface Host {
  /** Where `external` packages are found. */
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

/** The name of the place from which packages are found in the agent's `--dir`, on local workers too. */
export const AGENT_DIR = 'dir';

/** All that one bundled source file would have had from Node by virtue of where it lies. */
export class Place {
  readonly filename: string;
  readonly dirname: string;
  readonly meta: object;
  readonly require: NodeJS.Require;
  /** Stands for `module` in `require.main === module` and `!module.parent`. */
  readonly module: object;
  readonly #host: Host;
  readonly #isAgentDir: boolean;
  readonly #origin: Origin;
  readonly #preloaded = new Map<string, Namespace>();

  /** `file` is absolute when the code runs in place, and relative to the bundle when it was shipped. */
  constructor(file: string, bundle: string, host: Host) {
    this.#host = host;
    this.#isAgentDir = file === AGENT_DIR;
    this.filename = this.#isAgentDir ? resolve(host.dir, '[warmpool].js') : resolve(dirname(bundle), file);
    this.dirname = dirname(this.filename);
    const origin = new Origin(this.filename);
    this.#origin = origin;
    const main = file === host.main?.filename;
    this.meta = {
      url: pathToFileURL(this.filename).href,
      filename: this.filename,
      dirname: this.dirname,
      main,
      resolve: (id: string) => this.#find(id, (target) => origin.resolve(asUrl(id, target))),
    };
    this.module = (main && host.main) || { parent: {} };
    const load = (id: string): unknown =>
      host.provided.get(id) ?? this.#find(id, (target) => origin.require(target));
    const find = (id: string, options?: { paths?: string[] }): string =>
      this.#find(id, (target) => origin.require.resolve(target, options));
    this.require = Object.assign(load, origin.require, {
      resolve: Object.assign(find, origin.require.resolve),
      main: host.main,
    });
  }

  readonly import = async (specifier: unknown, options?: ImportCallOptions): Promise<Namespace> => {
    const id = String(specifier);
    try {
      return (
        this.#host.provided.get(id) ?? (await this.#origin.import(asUrl(id, this.#targetOf(id)), options))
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
      this.#find(id, (target) => this.#origin.require(fileURLToPath(this.#origin.resolve(asUrl(id, target)))))
    );
  }

  /** A program gets its project's copy of warmpool if there is one. A task module gets its agent's. */
  #targetOf(id: string): string {
    const own = OWN_ENTRIES.get(id);
    if (own === undefined) return id;
    try {
      return this.#host.main ? this.#origin.require.resolve(id) : packageFile(own);
    } catch {
      return packageFile(own);
    }
  }

  #find<T>(id: string, load: (target: string) => T): T {
    try {
      return load(this.#targetOf(id));
    } catch (error) {
      throw this.#explain(id, error);
    }
  }

  /** Keeps the error's code, by which callers recognise an optional dependency that is absent. */
  #explain(id: string, error: unknown): unknown {
    const name = packageNameOf(id);
    if (!this.#isAgentDir || packageNameOf(missingIn(error) ?? '') !== name) return error;
    const message = `Cannot find the package '${name}' from ${this.dirname}. ${adviceToInstall(name, this.dirname)}`;
    return Object.assign(new Error(message, { cause: error }), { code: codeOf(error) });
  }
}

/** The specifier or path that one of Node's loaders says it cannot find. */
export function missingIn(error: unknown): string | undefined {
  if (!String(codeOf(error)).endsWith('MODULE_NOT_FOUND')) return undefined;
  return /^Cannot find (?:module|package) '(.*?)'(?: imported from |$)/m.exec(messageOf(error))?.[1];
}

export function adviceToInstall(name: string, dir: string): string {
  return `It is not shipped with the task module: run \`npm install ${name}\` in ${dir}, or start the agent with a --dir that has it.`;
}

function asUrl(id: string, target: string): string {
  return target === id ? id : pathToFileURL(target).href;
}
