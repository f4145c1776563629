import { dirname, join } from 'node:path';
import { importBundle, SHIPPED_FILES } from '../../shared/code/import-bundle.js';
import { codeOf } from '../../shared/usage-error.js';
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
    if (
      error instanceof Error &&
      codeOf(error) === 'ENOENT' &&
      error.message.includes(join(dirname(entry), SHIPPED_FILES))
    ) {
      throw new Error(
        `${error.message}. That file was not shipped: list it in the pool's \`files\` option.`,
        { cause: error },
      );
    }
    throw error;
  }
}
