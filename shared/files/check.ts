import { accessSync, constants, statSync } from 'node:fs';
import { type Entry, versionOf } from './entry.js';
import { changed, unreadable } from './problems.js';
import { NOT_A_FILE } from './walk.js';

/** Why a task on this machine could not read the file, if so. */
export function problemWith({ path, version }: Entry): string | undefined {
  try {
    const stats = statSync(path);
    if (!stats.isFile() && !stats.isDirectory()) return unreadable(path, NOT_A_FILE);
    accessSync(path, constants.R_OK);
    return version && version !== versionOf(stats) ? changed(path) : undefined;
  } catch (error) {
    return unreadable(path, error);
  }
}
