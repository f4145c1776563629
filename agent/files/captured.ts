// The files of a result, as its worker has left them: each in a folder of its own.
import { setMaxListeners } from 'node:events';
import { renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Payload, withFiles } from '../../shared/codec/index.js';
import { type Entry, entriesIn } from '../../shared/files/entry.js';
import { mapMembers } from '../../shared/files/tree.js';
import { freshPath, removeWithFolder } from '../../shared/files/work-folder.js';
import { messageOf } from '../../shared/usage-error.js';
import type { Mover, Trouble } from '../core/files/mover.js';

/** Moves them out of the worker's folder, which goes when the worker does. */
export function takeCaptured(payload: Payload): Entry[] | Trouble {
  const taken: Entry[] = [];
  try {
    for (const entry of entriesIn(payload)) {
      const folder = freshPath();
      renameSync(dirname(entry.path), folder);
      taken.push({ ...entry, path: join(folder, entry.name) });
    }
    return taken;
  } catch (error) {
    removeCaptured([...taken, ...entriesIn(payload)]);
    return notKept(error);
  }
}

export function discardCaptured(payload: Payload): void {
  removeCaptured(entriesIn(payload));
}

/** A `send` that has each entry delivered by content. The payload that it gives names no path. */
export function sendingBy(
  deliver: (entry: Entry, signal: AbortSignal) => Promise<Omit<Entry, 'name' | 'path'>>,
): Mover['send'] {
  return (payload, done) => {
    const control = new AbortController();
    const { signal } = control;
    const taken = takeCaptured(payload);
    if (!Array.isArray(taken)) {
      done(taken);
      return () => {};
    }
    setMaxListeners(0, signal);
    void mapMembers(taken, async (entry) => ({
      name: entry.name,
      path: '',
      ...(await deliver(entry, signal)),
    }))
      .then((entries) => ({ payload: withFiles(payload, entries) }), notKept)
      .then((outcome) => {
        removeCaptured(taken);
        if (!signal.aborted) done(outcome);
      });
    return () => control.abort();
  };
}

function removeCaptured(entries: readonly Entry[]): void {
  for (const entry of entries) removeWithFolder(entry);
}

function notKept(error: unknown): Trouble {
  return {
    reason: `a file that it made could not be stored at the coordinator. ${messageOf(error)}`,
    ours: false,
  };
}
