import { realpathSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { walk } from '../../../../shared/files/walk.js';
import { messageOf, UsageError } from '../../../../shared/usage-error.js';
import type { ShippedFile } from '../tasks/agent-folder.js';
import type { MapData } from '../tasks/module.js';

/** What commands are to find on an agent, beside `module`. The files themselves travel as the pool's `files`. */
export async function shipmentOf(paths: readonly string[], module: string): Promise<MapData['shipped']> {
  if (paths.length === 0) return undefined;
  const files: ShippedFile[] = [];
  for (const given of paths) {
    const top = relative('.', given) || '.';
    try {
      if (top.split(sep)[0] === '..') throw new Error('it must be inside the current directory.');
      for (const { path, stats } of await walk(top))
        if (stats.isFile()) files.push({ path: join(top, path), mode: stats.mode & 0o777 });
    } catch (error) {
      throw new UsageError(`--ship ${given}: ${messageOf(error)}`);
    }
  }
  return { from: relative(dirname(realpathSync(module)), '.'), files };
}
