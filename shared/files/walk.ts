import type { Stats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../usage-error.js';

export interface Found {
  /** Relative to the root, which is ''. */
  readonly path: string;
  readonly stats: Stats;
}

export const NOT_A_FILE = 'it is neither a file nor a folder';

/**
 * What a FileRef stands for: the root and all below it, sorted, with each folder before its members. Links are
 * followed. Sockets, FIFOs, devices and links to nothing are left out of a folder.
 */
export async function walk(root: string): Promise<Found[]> {
  const stats = await stat(root);
  if (!stats.isFile() && !stats.isDirectory()) throw new Error(NOT_A_FILE);
  const found: Found[] = [];
  await visit(root, { path: '', stats }, [], found);
  return found;
}

export function isExecutable({ mode }: Stats): boolean {
  return (mode & 0o100) !== 0;
}

async function visit(root: string, here: Found, above: readonly Stats[], found: Found[]): Promise<void> {
  const { path, stats } = here;
  if (stats.isFile()) found.push(here);
  if (!stats.isDirectory()) return;
  if (above.some(({ dev, ino }) => dev === stats.dev && ino === stats.ino))
    throw new Error(`its link ${path} leads to a folder that holds the link`);
  found.push(here);
  const members = await readdir(join(root, path), { withFileTypes: true });
  for (const member of members.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const inner = join(path, member.name);
    const innerStats = await stat(join(root, inner)).catch((error: unknown) => {
      if (!member.isSymbolicLink() || codeOf(error) !== 'ENOENT') throw error;
    });
    if (innerStats) await visit(root, { path: inner, stats: innerStats }, [...above, stats], found);
  }
}
