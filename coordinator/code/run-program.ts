import { dirname } from 'node:path';
import { importBundle } from '../../shared/code/import-bundle.js';
import { CachedBundle } from './cache-bundle.js';
import { warnOfDecorators } from './decorators.js';
import { locate } from './locate.js';
import { currentBundle } from './reuse/reuse.js';

/**
 * Runs a TypeScript or JavaScript program in this process, as if Node had run it in place. It resolves when
 * the program's top level has finished. Build problems are UsageErrors; the program's own errors pass through.
 */
export async function runProgram(path: string, conditions: readonly string[]): Promise<void> {
  const file = locate(path, 'program');
  const built = await currentBundle({ use: 'program', file, external: [], conditions });
  warnOfDecorators(built);
  const cached = new CachedBundle(file, built);
  // Its source map may be needed for as long as the process lives.
  process.once('exit', () => cached.release());
  await importBundle(await cached.entry(), {
    dir: dirname(file),
    provided: new Map(),
    main: { filename: file, path: dirname(file) },
  });
}
