import { dirname, join } from 'node:path';
import { importBundle, SHIPPED_FILES } from '../../shared/code/import-bundle.js';
import { adviceForUnshipped } from '../../shared/code/place.js';
import { messageOf } from '../../shared/usage-error.js';
import * as worker from './index.js';

/** The exports of a built task module, ESM or CommonJS. `dir` is where packages that were not shipped are found. */
export async function loadModule(entry: string, dir: string): Promise<Record<string, unknown>> {
  try {
    const exported = {
      ...(await importBundle(entry, { dir, provided: new Map([['warmpool/worker', worker]]) })),
    };
    // A CommonJS module's exports also appear as a whole, under this name.
    if (typeof exported.default !== 'function') delete exported.default;
    return exported;
  } catch (error) {
    const { code, path } = (error ?? {}) as NodeJS.ErrnoException;
    const shipped = join(dirname(entry), SHIPPED_FILES);
    if (code !== 'ENOENT' || !path?.startsWith(shipped)) throw error;
    throw new Error(`${messageOf(error)}. ${adviceForUnshipped(path.slice(shipped.length))}`, {
      cause: error,
    });
  }
}
