// The code cache on disk. An entry is a folder HASH-NONCE, with its members in content/ and index.json beside that.
// Processes share it without locks. Names are never reused, and the index is written last and removed first.
// A reader leases, then looks for the index; an evictor removes the index, then looks for leases. So one sees the other.
import { mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { BUNDLE, type Member } from './archive.js';
import { inCacheRoot } from './cache-root.js';
import { discard, leasedNames, nonce, takeLease } from './lease.js';

const MAX_CACHE_BYTES = 2 ** 30;
const MAX_ENTRIES = 100;
const INDEX = 'index.json';

/** A cache entry that is not evicted until it is released or this process ends. */
export interface HeldCode {
  /** The path of its bundle. */
  readonly entry: string;
  readonly release: () => void;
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
    checkHash(hash);
    return inCacheRoot(this.#root, (root) => holdIntact(root, hash));
  }

  store(hash: string, members: readonly Member[]): HeldCode {
    checkHash(hash);
    return inCacheRoot(this.#root, (root) => holdIntact(root, hash) ?? this.#add(root, hash, members));
  }

  #add(root: string, hash: string, members: readonly Member[]): HeldCode {
    const name = `${hash}-${nonce()}`;
    const draft = hold(root, name);
    let held: HeldCode | undefined;
    try {
      const index = writeMembers(join(root, name, 'content'), members);
      // Agents that share a cache tend to receive the same code at the same time.
      held = holdIntact(root, hash);
      if (held) return held;
      writeFileSync(join(root, name, INDEX), JSON.stringify(index));
      touch(join(root, name));
      evict(root, this.#maxBytes);
      held = draft;
      return held;
    } finally {
      if (held !== draft) {
        discard(join(root, name));
        draft.release();
      }
    }
  }
}

function checkHash(hash: string): void {
  if (!/^[0-9a-f]{64}$/.test(hash)) throw new Error(`${JSON.stringify(hash)} is not a code hash.`);
}

function hold(root: string, name: string): HeldCode {
  return { entry: join(root, name, 'content', BUNDLE), release: takeLease(root, name) };
}

function holdIntact(root: string, hash: string): HeldCode | undefined {
  for (const name of entryNames(root).filter((other) => other.startsWith(hash))) {
    const held = hold(root, name);
    if (isIntact(join(root, name))) {
      touch(join(root, name));
      return held;
    }
    held.release();
  }
  return undefined;
}

function entryNames(root: string): string[] {
  return readdirSync(root).filter((name) => /^[0-9a-f]{64}-\w+$/.test(name));
}

function touch(folder: string): void {
  const now = (performance.timeOrigin + performance.now()) / 1000;
  utimesSync(folder, now, now);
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
  return JSON.parse(readFileSync(join(folder, INDEX), 'utf8')) as Index;
}

function writeMembers(folder: string, members: readonly Member[]): Index {
  return members.map(({ path, kind, bytes }) => {
    const target = join(folder, path);
    mkdirSync(kind === 'folder' ? target : dirname(target), { recursive: true, mode: 0o700 });
    if (kind !== 'folder')
      writeFileSync(target, bytes, { flag: 'wx', mode: kind === 'executable' ? 0o700 : 0o600 });
    return [path, bytes.length, statSync(target).mtimeMs];
  });
}

/** Removes unfinished entries, and the least recently used ones beyond the bounds. */
function evict(root: string, maxBytes: number): void {
  const entries = entryNames(root).map((name) => ({ name, ...usageOf(join(root, name)) }));
  const leased = leasedNames(root);
  let bytes = entries.reduce((sum, entry) => sum + entry.bytes, 0);
  let count = entries.length;
  for (const entry of entries.sort((a, b) => a.usedMs - b.usedMs)) {
    if (entry.usedMs > 0 && bytes <= maxBytes && count <= MAX_ENTRIES) return;
    if (leased.has(entry.name)) continue;
    discard(join(root, entry.name, INDEX));
    if (leasedNames(root).has(entry.name)) continue;
    discard(join(root, entry.name));
    bytes -= entry.bytes;
    count--;
  }
}

/** An entry without an index counts as never used. */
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
