import { createHash } from 'node:crypto';

/** A name for a folder in a host's cache, from all that decides what is in it. */
export function folderName(kind: 'node' | 'warmpool', parts: Iterable<string | Buffer>): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part).update('\0');
  return `${kind}-${hash.digest('hex').slice(0, 16)}`;
}

const archives = new Map<string, Promise<Buffer> | WeakRef<Buffer>>();

/** Makes an archive once for all the hosts that want it at a time, and keeps it no longer than they do. */
export async function sharedArchive(key: string, make: () => Promise<Buffer>): Promise<Buffer> {
  const known = archives.get(key);
  const kept = known instanceof WeakRef ? known.deref() : known;
  if (kept) return kept;
  const making = make();
  archives.set(key, making);
  try {
    const archive = await making;
    archives.set(key, new WeakRef(archive));
    return archive;
  } catch (error) {
    archives.delete(key);
    throw error;
  }
}
