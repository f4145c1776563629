import { basename, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FILE_REF } from '../codec/index.js';
import { UsageError } from '../usage-error.js';
import type { Entry } from './entry.js';

/** A file or folder that travels with arguments, results and `data`. */
export interface FileRef extends Disposable {
  /** Where it is on this machine. Only read it. */
  readonly path: string;
  /** Its base name, which `path` ends in. */
  readonly name: string;
  /** Copies it there whole or not at all, making folders. It replaces what is there. Resolves to the path. */
  saveAs(path: string | URL): Promise<string>;
  /** Frees the coordinator's copy of a result, once no task or `saveAs` needs it. */
  [Symbol.dispose](): void;
}

/** What decides how long a result's file stays. */
export interface Keeper {
  readonly disposed: boolean;
  /** The file stays until the returned function is called. */
  hold(): () => void;
  dispose(): void;
}

class Reference implements FileRef {
  readonly path: string;
  readonly name: string;
  readonly #entry: Entry;
  readonly #keeper: Keeper | undefined;

  constructor(entry: Entry, keeper: Keeper | undefined) {
    this.path = entry.path;
    this.name = entry.name;
    this.#entry = entry;
    this.#keeper = keeper;
  }

  get [FILE_REF](): Entry {
    this.#checkKept();
    return this.#entry;
  }

  async saveAs(path: string | URL): Promise<string> {
    const target = pathOf('saveAs', path);
    const absolute = resolve(target);
    this.#checkKept();
    const release = this.#keeper?.hold();
    try {
      const { save } = await import('./save.js');
      await save(this.path, absolute);
      return target;
    } finally {
      release?.();
    }
  }

  [Symbol.dispose](): void {
    this.#keeper?.dispose();
  }

  toJSON(): string {
    return this.path;
  }

  #checkKept(): void {
    if (this.#keeper?.disposed) throw new UsageError(`The file ${this.name} has been disposed of`);
  }
}
Object.defineProperty(Reference, 'name', { value: 'FileRef' });

export function refTo({ name, path }: Entry, keeper?: Keeper, origin?: string): FileRef {
  return new Reference({ name, path, origin }, keeper);
}

/** Marks a file or folder as one that goes wherever the value that holds it goes. Reads nothing yet. */
export function file(path: string | URL): FileRef {
  const absolute = resolve(pathOf('file', path));
  const name = basename(absolute);
  if (name === '') throw new UsageError('file() cannot take the root folder');
  return refTo({ name, path: absolute });
}

function pathOf(caller: string, path: unknown): string {
  if (path instanceof URL && path.protocol === 'file:') return fileURLToPath(path);
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return path;
  const got = typeof path === 'string' || path instanceof URL ? JSON.stringify(path) : typeof path;
  throw new UsageError(`${caller}() takes a path or a file: URL (got ${got})`);
}
