// Finds out what a program's file holds. A file that has not changed is hashed once, for all pools.
import type { Stats } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicMs } from '../../shared/clock.js';
import { type Content, ContentError } from '../../shared/content/content.js';
import { hashFile, type Source, settledAt, stampOf } from '../../shared/content/hash.js';
import { type Entry, versionOf } from '../../shared/files/entry.js';
import { changed, changedOnTheWay, unreadable } from '../../shared/files/problems.js';
import { manifestOf, shapeOf } from '../../shared/files/tree.js';
import type { Offer } from '../content/depot.js';
import { storedAt } from './store.js';

const MAX_REMEMBERED_FILES = 50_000;
const MAX_REMEMBERED_TREES = 16;

export interface Description {
  /** With its hash, and without its members. */
  readonly entry: Entry;
  /** All that an agent needs for it. */
  readonly offers: readonly Offer[];
}

const files = new Map<string, { readonly stamp: string; readonly source: Promise<Source> }>();
const trees = new Map<string, { readonly startedAt: number; readonly description: Description }>();
const known = new WeakMap<Entry, Description>();

/** For a result that came by content, which needs no look at the disk. */
export function describeStored({ path }: Entry): Description | undefined {
  const stored = storedAt(path)?.entry;
  if (stored?.path !== path || !stored.hash) return undefined;
  let description = known.get(stored);
  if (!description) {
    const sources = (stored.members ?? [{ ...stored, path: '' }])
      .filter(({ hash }) => hash)
      .map((member) => ({ ...contentOf(member), path: join(path, member.path), stamp: '' }));
    description = assemble(stored, sources);
    known.set(stored, description);
  }
  return description;
}

/** The file as it was at some moment after `since`. Rejects with a message that completes "Task NAME failed: …". */
export async function describe(entry: Entry, since: number): Promise<Description> {
  const { name, path } = entry;
  const tree = trees.get(path);
  const ready = describeStored(entry) ?? (tree && tree.startedAt > since ? tree.description : undefined);
  if (ready) return ready;
  const startedAt = monotonicMs();
  const sources: Source[] = [];
  let version: string | undefined;
  const shape = await shapeOf(entry, async (file, found) => {
    const source = await sourceOf(file, found.stats);
    if (found.path === '') version = versionOf(found.stats);
    sources.push(source);
    return source;
  }).catch((error: unknown) => {
    const moved = error instanceof ContentError && error.kind === 'changed';
    throw new Error(moved ? changedOnTheWay(path) : unreadable(path, error));
  });
  if (entry.version && entry.version !== version) throw new Error(changed(path));
  const description = assemble({ name, path, ...shape, version }, sources);
  if (!version) remember(trees, MAX_REMEMBERED_TREES, path, { startedAt, description });
  return description;
}

function assemble({ members, ...entry }: Entry, sources: readonly Source[]): Description {
  if (!members) return { entry, offers: sources };
  return { entry, offers: [...sources, { ...contentOf(entry), bytes: manifestOf(entry.name, members) }] };
}

function contentOf({ hash, size }: Partial<Content>): Content {
  return { hash, size } as Content;
}

function sourceOf(path: string, stats: Stats): Promise<Source> {
  const stamp = stampOf(stats);
  const earlier = files.get(path);
  if (earlier?.stamp === stamp) return earlier.source;
  const source = hashSettled(path, stats);
  remember(files, MAX_REMEMBERED_FILES, path, { stamp, source });
  source.catch(() => files.delete(path));
  return source;
}

async function hashSettled(path: string, stats: Stats): Promise<Source> {
  // The file's clock may be ahead of this one.
  const waitMs = settledAt(stats) - Math.max(Date.now(), stats.ctimeMs);
  if (waitMs > 0) await sleep(waitMs);
  return hashFile(path);
}

function remember<Value>(map: Map<string, Value>, most: number, key: string, value: Value): void {
  if (map.size >= most) map.clear();
  map.set(key, value);
}
