// The files of `this.apply`, at the coordinator.
import { EncodingError, type Payload, withFiles } from '../../shared/codec/index.js';
import { type Entry, entriesIn } from '../../shared/files/entry.js';
import type { Store } from '../content/store.js';
import { hashedValue } from './identity.js';
import { open } from './results.js';
import { storedAt } from './store.js';

/**
 * Gives a child's arguments with the coordinator's paths, or throws. A parent can pass on only what is in the
 * store, or what is `given`: the files of its own arguments, of `data` and of replays.
 */
export function resolveArguments(args: Payload, given: readonly Entry[], store: () => Store): Payload {
  const resolve = (entry: Entry): Entry => {
    if (entry.problem) throw new EncodingError(entry.problem);
    const path = entry.origin ?? (entry.hash ? open(entry, store()).path : entry.path);
    const stored = storedAt(path)?.entry;
    const known = stored?.path === path ? stored : given.find((each) => each.path === path);
    if (!known)
      throw new EncodingError(`the file ${JSON.stringify(entry.name)} belongs to a task that has ended`);
    return { name: known.name, path, version: known.version };
  };
  return withFiles(args, entriesIn(args).map(resolve));
}

/** What a child is known by in the journal. The program's own files are a part of its parent's key already. */
export function childIdentity(args: Payload, key: string | undefined): unknown {
  const entries = entriesIn(args).map((entry) => ({ ...entry, hash: storedAt(entry.path)?.entry.hash }));
  if (key === undefined) return hashedValue(withFiles(args, entries));
  return { key, files: entries.map(({ hash, path }) => hash ?? path) };
}
