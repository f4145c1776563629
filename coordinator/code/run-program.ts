import { dirname } from 'node:path';
import { importBundle } from '../../shared/code/import-bundle.js';
import { bundle } from './bundle.js';
import { cacheBundle } from './cache-bundle.js';
import { locate } from './locate.js';

/**
 * Runs a TypeScript or JavaScript program in this process, as if Node had run it in place. It resolves when
 * the program's top level has finished. Build problems are UsageErrors; the program's own errors pass through.
 */
export async function runProgram(path: string): Promise<void> {
  const file = locate(path, 'program');
  const held = cacheBundle(await bundle({ use: 'program', file, external: [] }));
  // Its source map may be needed for as long as the process lives.
  process.once('exit', held.release);
  await importBundle(held.entry, {
    dir: dirname(file),
    provided: new Map(),
    main: { filename: file, path: dirname(file) },
  });
}
