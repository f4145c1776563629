// Eviction. Taking or ending a hold changes an entry's link count, so its ctime says when it was last used.
import { lstatSync, opendirSync } from 'node:fs';
import { unlink } from 'node:fs/promises';
import { inSlices } from '../content/slices.js';
import { bytesOfFolder, collectFolders, diskBytes } from './folders.js';
import type { Home } from './home.js';

/** A survey remembers only so many of the oldest entries, so a sweep's memory does not grow with the cache. */
const MAX_CANDIDATES = 50_000;
const UNLINKS_AT_ONCE = 16;

interface Candidate {
  readonly path: string;
  readonly bytes: number;
  readonly usedMs: number;
}

export interface Swept {
  readonly leftBytes: number;
  readonly freedBytes: number;
}

/** Evicts the least recently used entries that nobody holds, down to what `targetOf` makes of the cache's size. */
export async function sweep(home: Home, targetOf: (bytes: number) => number): Promise<Swept> {
  await home.buryDead();
  let target: number | undefined;
  let freedBytes = 0;
  for (;;) {
    await collectFolders(home);
    const { total, candidates } = await survey(home);
    let bytes = total;
    target ??= targetOf(bytes);
    const doomed: string[] = [];
    for (const each of candidates) {
      if (bytes <= target) break;
      doomed.push(each.path);
      bytes -= each.bytes;
      freedBytes += each.bytes;
    }
    let evicted = false;
    for (let at = 0; at < doomed.length; at += UNLINKS_AT_ONCE) {
      const results = await Promise.allSettled(doomed.slice(at, at + UNLINKS_AT_ONCE).map(unlink));
      evicted ||= results.some(({ status }) => status === 'fulfilled');
    }
    // Another round finds the entries beyond the candidates, and files that only an evicted folder was holding.
    if (evicted && bytes > target) continue;
    if (evicted) await collectFolders(home);
    return { leftBytes: bytes, freedBytes };
  }
}

async function survey(home: Home): Promise<{ total: number; candidates: Candidate[] }> {
  const candidates: Candidate[] = [];
  const keepOldest = (): void => void candidates.sort((a, b) => a.usedMs - b.usedMs).splice(MAX_CANDIDATES);
  let total = 0;
  for (const folder of [home.files, home.keys]) {
    const isFile = folder === home.files;
    await inSlices(namesIn(folder), (name) => {
      const path = `${folder}/${name}`;
      const stats = lstatSync(path, { throwIfNoEntry: false });
      if (!stats) return;
      const bytes = isFile ? diskBytes(stats.size) : bytesOfFolder(path);
      total += bytes;
      if (stats.nlink > (isFile ? 1 : 2)) return;
      if (candidates.push({ path, bytes, usedMs: stats.ctimeMs }) === 2 * MAX_CANDIDATES) keepOldest();
    });
  }
  keepOldest();
  return { total, candidates };
}

function* namesIn(folder: string): Generator<string> {
  const listing = opendirSync(folder, { bufferSize: 256 });
  try {
    for (let entry = listing.readSync(); entry; entry = listing.readSync()) yield entry.name;
  } finally {
    listing.closeSync();
  }
}
