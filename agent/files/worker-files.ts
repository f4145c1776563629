// Files as a worker sees them: those that it is given, its scratch, and those that it returns.
import { linkSync, mkdirSync, realpathSync } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { EncodingError, hasFiles, type Payload, withFiles } from '../../shared/codec/index.js';
import { problemWith } from '../../shared/files/check.js';
import { copyOne, copyTree } from '../../shared/files/copy.js';
import { type Entry, entriesIn } from '../../shared/files/entry.js';
import { type FileRef, refTo } from '../../shared/files/file-ref.js';
import { makeWorkFolder, removeNow } from '../../shared/files/work-folder.js';
import { messageOf } from '../../shared/usage-error.js';

/** Gives the reference, or throws an `EncodingError` if a task could not read it. */
export function receiveFile(entry: Entry): FileRef {
  const problem = entry.problem ?? problemWith(entry);
  if (problem) throw new EncodingError(problem);
  return refTo(entry, undefined, entry.origin ?? entry.path);
}

/** One worker's part of its agent's work folder. The agent removes it when the worker has gone. */
export class WorkerFolder {
  private readonly path: string;
  private count = 0;

  constructor(path: string) {
    this.path = path;
  }

  /** A new, empty folder. */
  make(): string {
    const folder = join(this.path, String(++this.count));
    makeWorkFolder(dirname(this.path));
    mkdirSync(folder, { recursive: true });
    return folder;
  }

  /** Ends an attempt: takes the files of its result, and removes its scratch. Rejects with an `EncodingError`. */
  async conclude(payload: Payload, scratch: Scratch | undefined): Promise<Payload> {
    try {
      return hasFiles(payload) ? await this.capture(payload, scratch) : payload;
    } finally {
      scratch?.folders.forEach(removeNow);
    }
  }

  /** Each file gets a folder of its own, for the agent to take, so that no later task can change it. */
  async capture(payload: Payload, scratch: Scratch | undefined): Promise<Payload> {
    const folders: string[] = [];
    const captured: Entry[] = [];
    for (const { name, path } of entriesIn(payload)) {
      try {
        const folder = this.make();
        folders.push(folder);
        const bytes = await copyTree(path, join(folder, name), linkingFrom(scratch?.folders ?? []));
        captured.push({ name, path: join(folder, name), bytes });
      } catch (error) {
        folders.forEach(removeNow);
        throw new EncodingError(`the file ${path} cannot be sent: ${messageOf(error)}`);
      }
    }
    return withFiles(payload, captured);
  }
}

/** The scratch folders of one attempt: one, or one for each item of a chunk. */
export class Scratch {
  readonly folders: string[] = [];
  private readonly worker: WorkerFolder;
  private current: string | undefined;

  constructor(worker: WorkerFolder) {
    this.worker = worker;
  }

  get path(): string {
    if (!this.current) this.folders.push((this.current = this.worker.make()));
    return this.current;
  }

  /** Or the next item would write over the last one's result. */
  renew(): void {
    this.current = undefined;
  }
}

/** What is in scratch needs no copy. */
function linkingFrom(scratch: readonly string[]): typeof copyOne {
  const inside = scratch.map((folder) => join(realpathSync.native(dirname(folder)), basename(folder), sep));
  return async (from, to, stats) => {
    const real = realpathSync.native(from);
    // With another link, it could still be changed from outside.
    if (stats.nlink > 1 || !inside.some((folder) => real.startsWith(folder))) return copyOne(from, to, stats);
    try {
      linkSync(real, to);
    } catch {
      await copyOne(from, to, stats);
    }
  };
}
