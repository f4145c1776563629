import { importBundle } from '../../shared/code/import-bundle.js';
import * as worker from './index.js';
import { adviseOnMissing, noteShipping } from './missing.js';

/** The exports of a built task module, ESM or CommonJS. `dir` is where `external` packages are found. */
export async function loadModule(entry: string, dir: string): Promise<Record<string, unknown>> {
  noteShipping(entry, dir);
  try {
    const exported = {
      ...(await importBundle(entry, { dir, provided: new Map([['warmpool/worker', worker]]) })),
    };
    // A CommonJS module's exports also appear as a whole, under this name.
    if (typeof exported.default !== 'function') delete exported.default;
    return exported;
  } catch (error) {
    throw adviseOnMissing(error);
  }
}
