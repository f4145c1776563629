import { inspect } from 'node:util';
import type { TaskError } from '../api/task-error.js';
import { clip, MAX_LINE } from './clip.js';
import type { FailureGroup } from './snapshot.js';

const MAX_GROUPS = 50;
/** Messages that quote their input in plain words would otherwise crowd out every other cause. */
const MAX_WORDINGS_PER_SITE = 5;
const MAX_EXAMPLES = 3;
const MAX_STACK = 4000;
/** Quoted text, and words with a digit or a slash: what differs between failures of one cause. */
const PARTICULARS = /"[^"]*"|(?<!\w)'[^']*'|(?<!\S)\S*[\d/]\S*/g;

interface Entry {
  readonly site: string;
  readonly group: FailureGroup;
}

/** Failures by cause: the same kind and task, thrown at the same place, in the same words. */
export class FailureGroups {
  forgotten = 0;
  /** The least recently seen comes first. */
  private readonly entries = new Map<string, Entry>();
  private nextId = 0;

  add(error: TaskError, atMs: number): void {
    const taskName = clip(error.task.name);
    const site = `${error.kind}\n${taskName}\n${readable(() => topFrame(error.cause))}`;
    let key = `${site}\n${clip(error.message).replace(PARTICULARS, '*')}`;
    const crowded = !this.entries.has(key) && this.wordingsAt(site) >= MAX_WORDINGS_PER_SITE;
    if (crowded) key = site;

    const entry = this.entries.get(key) ?? { site, group: this.open(error, taskName, crowded) };
    this.entries.delete(key);
    this.entries.set(key, entry);
    entry.group.count++;
    entry.group.lastAtMs = Math.round(atMs);
    if (entry.group.examples.length < MAX_EXAMPLES) entry.group.examples.push(exampleOf(error));
  }

  /** The largest first. */
  groups(): FailureGroup[] {
    return [...this.entries.values()]
      .map(({ group }) => group)
      .sort((a, b) => b.count - a.count || a.id - b.id);
  }

  private wordingsAt(site: string): number {
    let count = 0;
    for (const entry of this.entries.values()) if (entry.site === site) count++;
    return count;
  }

  private open(error: TaskError, taskName: string, crowded: boolean): FailureGroup {
    for (const [key, { group }] of this.entries) {
      if (this.entries.size < MAX_GROUPS) break;
      this.entries.delete(key);
      this.forgotten += group.count;
    }
    return {
      id: this.nextId++,
      kind: error.kind,
      taskName,
      message: crowded ? `Task ${taskName} failed at the same place, in other words` : clip(error.message),
      stack: 'cause' in error ? readable(() => stackOf(error.cause)) : '',
      examples: [],
      count: 0,
      lastAtMs: 0,
    };
  }
}

function topFrame(cause: unknown): string {
  return clip((cause instanceof Error && /^ +at .*/m.exec(cause.stack ?? '')?.[0]) || '');
}

/** With the error's own fields and its chain of causes. A long message gives way to the frames. */
function stackOf(cause: unknown): string {
  const text = inspect(cause, { depth: 3, maxArrayLength: 10, maxStringLength: 1000 });
  const frames = Math.max(0, text.search(/\n +at /));
  return clip(clip(text.slice(0, frames), MAX_STACK / 2) + text.slice(frames, frames + MAX_STACK), MAX_STACK);
}

function exampleOf({ task, worker, attempts, message }: TaskError): FailureGroup['examples'][number] {
  const options = { depth: 2, maxArrayLength: 10, maxStringLength: MAX_LINE, breakLength: Infinity };
  const args = readable(() =>
    task.args
      .slice(0, 10)
      .map((value) => inspect(value, options))
      .join(', '),
  );
  const place = worker ? `${clip(worker.agent)} #${worker.slot}` : 'no worker';
  return {
    call: clip(`${task.name}(${args})`),
    where: attempts > 1 ? `${place}, ${attempts} attempts` : place,
    message: clip(message),
  };
}

/** A callback may throw anything, even a value whose getters throw, and that must not reach the pool. */
function readable(read: () => string): string {
  try {
    return read();
  } catch {
    return '(unreadable)';
  }
}
