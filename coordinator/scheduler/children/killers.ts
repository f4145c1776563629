import { createHash } from 'node:crypto';
import type { Fault } from '../fault.js';
import { type Setbacks, setbacksOf, type TaskRecord } from '../task-record.js';

/** How many killers one tree remembers. */
const MAX_KILLERS = 1000;
/** How often a parent may be interrupted, while its tree learns nothing about a killer. */
export const MAX_INTERRUPTIONS = 20;

interface Memory {
  readonly killers: Map<string, { readonly setbacks: Setbacks; readonly fault: Fault | undefined }>;
  deaths: number;
}

function identityOf({ spec, args }: TaskRecord): string {
  return createHash('sha256').update(`${spec.name}\0`).update(args).digest('base64');
}

/**
 * A child that kills its worker may take an ancestor with it, whose next attempt submits the child anew. So its
 * setbacks are remembered with the root of its tree, or it would kill without end.
 */
export class Killers {
  private readonly memories = new WeakMap<TaskRecord, Memory>();
  private readonly interruptions = new WeakMap<TaskRecord, { count: number; deaths: number }>();

  /** `fault` is given if that was the child's last attempt. */
  note(root: TaskRecord, child: TaskRecord, fault: Fault | undefined): void {
    const memory: Memory = this.memories.get(root) ?? { killers: new Map(), deaths: 0 };
    this.memories.set(root, memory);
    const identity = identityOf(child);
    if (memory.killers.size >= MAX_KILLERS && !memory.killers.has(identity)) return;
    memory.killers.set(identity, { setbacks: { ...setbacksOf(child) }, fault });
    memory.deaths++;
  }

  /** Gives a new child the setbacks of its last life, and returns its fault if it has no attempt left. */
  recall(root: TaskRecord, child: TaskRecord): Fault | undefined {
    const known = this.memories.get(root)?.killers.get(identityOf(child));
    if (known) child.setbacks = { ...known.setbacks };
    return known?.fault;
  }

  /** Counts an attempt of a parent that ended for another task's sake. Returns whether it may have another. */
  interrupted(root: TaskRecord, parent: TaskRecord): boolean {
    const deaths = this.memories.get(root)?.deaths ?? 0;
    const before = this.interruptions.get(parent) ?? { count: 0, deaths: 0 };
    const count = before.count + Number(deaths === before.deaths);
    this.interruptions.set(parent, { count, deaths });
    return count <= MAX_INTERRUPTIONS;
  }
}
