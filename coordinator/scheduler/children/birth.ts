import type { Payload } from '../../../shared/codec/index.js';
import type { Fault } from '../fault.js';
import type { TaskRecord } from '../task-record.js';

/** A task that a task has asked for. */
export interface ChildCall {
  readonly name: string;
  /** As JSON, or ''. */
  readonly options: string;
  readonly args: Payload;
  /** Its parent's, which holds unless the options give another. */
  readonly priority: number;
  readonly depth: number;
}

/** Its key in the journal, or what to derive that from: its parent's, and the count of its equal siblings so far. */
export type Lineage = string | { readonly parent: TaskRecord; readonly equals: Map<string, number> };

/** Makes the record of a child, whose owner passes its outcome to `Families.answer`. With a `fault` it cannot run. */
export type Birth = (call: ChildCall, lineage: Lineage) => { task: TaskRecord; fault: Fault | undefined };
