import { lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

export const LEFT_FILES = 'warmpool: commands have left files on the agent ';

/** Bounds the search in an agent's own folder, which may be a whole home. */
const MOST_FOLDERS = 200;
const MOST_FILES = 1000;

export function sayFilesAreLeft(agent: string, folder: string): void {
  process.stderr.write(`${LEFT_FILES}${agent}, in ${folder}. To get them here, name them with --return.\n`);
}

/** Whether a file has been made in or near the top of this folder since that time. Hidden ones do not count. */
export function hasNewFiles(top: string, sinceMs: number): boolean {
  const folders = [top];
  let looks = 0;
  for (const folder of folders) {
    try {
      const changed = lstatSync(folder).mtimeMs >= sinceMs;
      for (const entry of readdirSync(folder, { withFileTypes: true })) {
        if (/^(\.|node_modules$|__pycache__$|warmpool-)/.test(entry.name)) continue;
        const path = join(folder, entry.name);
        if (entry.isDirectory() && folders.length < MOST_FOLDERS) folders.push(path);
        if (entry.isFile() && changed && looks++ < MOST_FILES && lstatSync(path).birthtimeMs >= sinceMs)
          return true;
      }
    } catch {
      // What cannot be read was not written by our commands.
    }
  }
  return false;
}
