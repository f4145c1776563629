// What is learnt about a package while it is read for packing.
import { isBuiltin } from 'node:module';
import type { Manifest } from '../../../shared/code/manifest.js';
import { isBare, packageNameOf } from '../../../shared/code/origin.js';
import type { Listed } from '../listing.js';

export interface Facts {
  /** The packages that its code imports by a literal name. Some forget to declare them. */
  readonly imports: readonly string[];
  /** Its add-ons that use V8 or Node's C++ interface, and so fit one ABI. */
  readonly boundToAbi: readonly string[];
}

const IMPORT = /(?:require(?:\.resolve)?\(|from ?|import ?\(?)['"]([@.\w][\w@./-]{0,213})['"]/g;
const NEVER_RUN =
  /(?:^|\/)(?:tests?|__tests__|examples?|docs?|bench(?:marks?)?|fixtures|templates?)\/|(?:^|[./])(?:test|spec|config)\.[cm]?js$/;
const ABI_SYMBOLS = ['_ZN2v8', 'node_module_register', 'node_register_module_v'];

export class FactFinder {
  readonly #imports = new Set<string>();
  readonly #boundToAbi = new Set<string>();

  get facts(): Facts {
    return { imports: [...this.#imports], boundToAbi: [...this.#boundToAbi] };
  }

  read({ path }: Listed, piece: Buffer): void {
    if (path.endsWith('.node') && ABI_SYMBOLS.some((symbol) => piece.includes(symbol)))
      this.#boundToAbi.add(path);
    if (!/\.[cm]?js$/.test(path) || NEVER_RUN.test(path)) return;
    const text = piece.toString('latin1');
    for (const { 1: id = '', index } of text.matchAll(IMPORT)) {
      if (
        !isBare(id) ||
        isBuiltin(id) ||
        /\n\s*(?:\/\/|\/?\*).*$/.test(text.slice(Math.max(0, index - 120), index))
      )
        continue;
      // A slice would keep the whole text alive.
      this.#imports.add(Buffer.from(packageNameOf(id)).toString());
    }
  }
}

/** The add-ons that were built or downloaded at install, for this machine alone. */
export function compiledAddOns({ binary }: Manifest, members: readonly Listed[]): string[] {
  const preGyp = binary !== undefined && members.some(({ path }) => path === 'binding.gyp');
  return members
    .map(({ path }) => path)
    .filter((path) => path.endsWith('.node'))
    .filter(
      (path) => /^build\/(?:Release|Debug)\/[^/]+$/.test(path) || (preGyp && !path.startsWith('prebuilds/')),
    );
}
