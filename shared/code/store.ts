// The code cache on disk: ROOT/HASH/content/ holds an entry's members, and ROOT/HASH/index.json describes them.
// Processes share it without locks: an entry appears and goes by one rename, and leases say which are in use.
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { BUNDLE, type Member } from './archive.js';
import { inCacheRoot } from './cache-root.js';
import { discard, type Lease, leasedHashes, takeLease } from './lease.js';

export const MAX_CACHE_BYTES = 2 ** 30;
const MAX_ENTRIES = 100;

/** A cache entry that is not evicted until it is released or this process ends. */
export interface HeldCode {
  readonly entry: string;
  release(): void;
}

type Index = [path: string, size: number, modifiedMs: number][];

export class CodeStore {
  readonly #root: string | undefined;
  readonly #maxBytes: number;

  constructor(root?: string, maxBytes: number = MAX_CACHE_BYTES) {
    this.#root = root;
    this.#maxBytes = maxBytes;
  }

  find(hash: string): HeldCode | undefined {
    const held = this.#hold(hash, (root) => isIntact(join(root, hash)));
    if (held.present) return held;
    held.release();
    return undefined;
  }

  store(hash: string, members: readonly Member[]): HeldCode {
    return this.#hold(hash, (root, lease) => {
      if (isIntact(join(root, hash))) return true;
      install(members, join(root, lease.name), join(root, hash));
      evict(root, lease, this.#maxBytes);
      return true;
    });
  }

  #hold(hash: string, ensure: (root: string, lease: Lease) => boolean): HeldCode & { present: boolean } {
    if (!/^[0-9a-f]{64}$/.test(hash)) throw new Error(`${JSON.stringify(hash)} is not a code hash.`);
    return inCacheRoot(this.#root, (root) => {
      // The lease comes first, so that an entry seen to be there stays there.
      const lease = takeLease(root, hash);
      try {
        leasedHashes(root);
        const present = ensure(root, lease);
        const now = Date.now() / 1000;
        if (present) utimesSync(join(root, hash), now, now);
        return { present, entry: join(root, hash, 'content', BUNDLE), release: () => lease.release() };
      } catch (error) {
        lease.release();
        throw error;
      }
    });
  }
}

/** False also when a task, a crash or a cleaner of temporary files has changed a member. */
function isIntact(folder: string): boolean {
  try {
    return readIndex(folder).every(([path, size, modifiedMs]) => {
      const stats = statSync(join(folder, 'content', path));
      return stats.isDirectory() || (stats.size === size && stats.mtimeMs === modifiedMs);
    });
  } catch {
    return false;
  }
}

function readIndex(folder: string): Index {
  return JSON.parse(readFileSync(join(folder, 'index.json'), 'utf8')) as Index;
}

function install(members: readonly Member[], draft: string, folder: string): void {
  try {
    const index: Index = members.map(({ path, kind, bytes }) => {
      const target = join(draft, 'content', path);
      mkdirSync(kind === 'folder' ? target : dirname(target), { recursive: true, mode: 0o700 });
      if (kind !== 'folder')
        writeFileSync(target, bytes, { flag: 'wx', mode: kind === 'executable' ? 0o700 : 0o600 });
      return [path, bytes.length, statSync(target).mtimeMs];
    });
    writeFileSync(join(draft, 'index.json'), JSON.stringify(index));
    // What is in the way is either another process's copy, which will do, or a damaged one.
    for (let attempt = 1; !move(draft, folder) && !isIntact(folder); attempt++) {
      if (attempt === 3) throw new Error(`${folder} cannot be replaced`);
      if (move(folder, `${draft}.damaged`)) discard(`${draft}.damaged`);
    }
  } finally {
    discard(draft);
  }
}

/** Removes the least recently used entries beyond the bounds, and the drafts of processes that died. */
function evict(root: string, lease: Lease, maxBytes: number): void {
  const names = readdirSync(root).filter((name) => /^[0-9a-f]{64}(\.|$)/.test(name));
  const leased = leasedHashes(root);
  for (const name of names)
    if (name.includes('.') && !leased.has(name.slice(0, 64))) discard(join(root, name));

  const entries = names
    .filter((name) => !name.includes('.'))
    .map((hash) => ({ hash, ...usageOf(join(root, hash)) }));
  let bytes = entries.reduce((sum, entry) => sum + entry.bytes, 0);
  let count = entries.length;
  for (const entry of entries.sort((a, b) => a.usedMs - b.usedMs)) {
    if (bytes <= maxBytes && count <= MAX_ENTRIES) return;
    const doomed = join(root, `${lease.name}.${count}.evicted`);
    if (leased.has(entry.hash) || !move(join(root, entry.hash), doomed)) continue;
    // Another process may have leased it since the look above.
    if (leasedHashes(root).has(entry.hash) && move(doomed, join(root, entry.hash))) continue;
    discard(doomed);
    bytes -= entry.bytes;
    count--;
  }
}

function usageOf(folder: string): { bytes: number; usedMs: number } {
  try {
    return {
      bytes: readIndex(folder).reduce((sum, [, size]) => sum + size, 0),
      usedMs: statSync(folder).mtimeMs,
    };
  } catch {
    return { bytes: 0, usedMs: 0 };
  }
}

function move(from: string, to: string): boolean {
  try {
    renameSync(from, to);
    return true;
  } catch {
    return false;
  }
}
