import type { Payload } from '../../../shared/codec/index.js';
import type { Submit, Waiting } from '../../../shared/protocol/messages.js';
import { isThrow, MAX_DEPTH, Outcome, type Report, Used } from '../../../shared/protocol/tasks.js';
import type { AgentRecord } from '../agent-record.js';
import type { Fault } from '../fault.js';
import type { Limits } from '../limits.js';
import type { TaskRecord } from '../task-record.js';
import { isFault, type Verdict } from '../verdict.js';
import type { Birth, ChildCall } from './birth.js';
import { type Child, Family } from './family.js';
import { type FollowUp, hasFollowUps, splitFollowUps } from './follow-ups.js';
import { Killers, MAX_INTERRUPTIONS } from './killers.js';

const ORPHANED: Fault = { kind: 'cancelled', reason: 'was cancelled with the attempt that submitted it' };

export interface FamilyListener {
  readonly birth: Birth;
  submit(task: TaskRecord): void;
  cancel(task: TaskRecord, fault: Fault): void;
}

/** The tasks that tasks submit: whose they are, and what becomes of them when their parent's attempt ends. */
export class Families {
  private readonly limits: Limits;
  private readonly listener: FamilyListener;
  private readonly killers = new Killers();
  /** By parent. */
  private readonly families = new Map<TaskRecord, Family>();
  /** The children that have not been answered. */
  private readonly children = new Map<TaskRecord, Child>();
  /** By key in the journal. A parent that runs again may repeat a follow-up that is still open, and that waits its turn. */
  private readonly twins = new Map<string, TaskRecord[]>();
  /** Follow-ups from the journal. They may resolve from it in turn, and a chain of any length must fit the stack. */
  private readonly reviving: FollowUp[][] = [];

  constructor(limits: Limits, listener: FamilyListener) {
    this.limits = limits;
    this.listener = listener;
  }

  /** How many running tasks have children. While there are none, no attempt's end matters here. */
  get size(): number {
    return this.families.size;
  }

  submit(agent: AgentRecord, parent: TaskRecord, { call: number, name, options, payload }: Submit): void {
    const family = this.families.get(parent) ?? new Family(agent, parent, this.limits);
    if (parent.state === 'done' || family.abandoned) return;
    this.families.set(parent, family);
    const { root, depth } = this.rootOf(parent);
    if (depth >= MAX_DEPTH) {
      // Were it only this child that failed, the other branches of a runaway would go on.
      const reason = `nested tasks more than ${MAX_DEPTH} deep, down to ${name}. Does the recursion have an end?`;
      return this.listener.cancel(root, { kind: 'thrown', reason });
    }
    const { priority, depth: parentDepth = 0 } = parent.spec;
    const call: ChildCall = { name, options, args: payload, priority, depth: parentDepth + 1 };
    const { task, fault } = this.listener.birth(call, { parent, equals: family.equals });
    if (task.spec.pinned) family.volatile = true;
    family.children.set(number, this.add(task, call, number, family));
    this.start(task, fault ?? this.killers.recall(root, task));
  }

  /** Undefined once nobody is left to take the child's result. */
  parentOf(task: TaskRecord): TaskRecord | undefined {
    const parent = this.children.get(task)?.family?.parent;
    return parent?.state === 'done' ? undefined : parent;
  }

  waits(parent: TaskRecord, { heard, awaited }: Waiting): void {
    this.families.get(parent)?.waits(heard, awaited);
  }

  seen(parent: TaskRecord, calls: readonly number[]): void {
    this.families.get(parent)?.mark(calls, 'seen');
  }

  /** A child's outcome. For a failure, `reportUnseen` is called, now or later, if its parent does not take that. */
  answer(task: TaskRecord, payload: Payload, reportUnseen: (() => void) | undefined): void {
    const child = this.children.get(task) as Child;
    this.children.delete(task);
    if (this.twins.get(task.key)?.[0] === task) this.startTwin(task.key);
    child.answered = true;
    child.reportUnseen = reportUnseen;
    if (child.family) child.family.tell(child, !reportUnseen, payload);
    else if (!child.seen) reportUnseen?.();
  }

  /** Takes out the children that wait for a twin. */
  clear(): TaskRecord[] {
    return [...this.twins.values()]
      .flatMap((twins) => twins.splice(1))
      .filter(({ state }) => state !== 'done');
  }

  /** Its attempt is being stopped, or is over and does not count. */
  abandon(parent: TaskRecord): void {
    const family = this.families.get(parent);
    if (!family) return;
    family.abandoned = true;
    for (const child of family.children.values()) {
      child.seen = true;
      this.listener.cancel(child.task, ORPHANED);
    }
    family.children.clear();
  }

  /** Its attempt is over and does not count. */
  drop(parent: TaskRecord): void {
    this.abandon(parent);
    this.leave(parent);
  }

  /** For an attempt that did not succeed. Returns the verdict that holds. */
  failed(task: TaskRecord, { outcome, used, payload }: Report, verdict: Verdict): Verdict {
    const final = isFault(verdict) ? verdict : undefined;
    const { root } = this.rootOf(task);
    if (used & Used.TookWaiters && root !== task && outcome !== Outcome.Interrupted)
      this.killers.note(root, task, final);
    if (!this.families.has(task)) return verdict;
    if (final && (isThrow(outcome) || outcome === Outcome.Unsendable)) this.leave(task);
    else this.drop(task);
    if (final || outcome !== Outcome.Interrupted || this.killers.interrupted(root, task)) return verdict;
    const reason = `lost its worker to other tasks more than ${MAX_INTERRUPTIONS} times: ${payload.toString()}`;
    return { kind: 'crashed', reason };
  }

  /** For an attempt that succeeded. `result` is given if the journal would keep it. Returns what it is to keep. */
  succeeded(task: TaskRecord, result: Payload | undefined): Payload | undefined {
    const family = this.families.get(task);
    const stored = family && result !== undefined ? family.storable(result) : result;
    this.leave(task);
    this.inherit(task, stored);
    return stored;
  }

  /** For a result from the journal that `hasFollowUps`: submits those, and returns the result itself. */
  revive(task: TaskRecord, stored: Payload): Payload {
    const { result, followUps } = splitFollowUps(stored);
    this.inherit(task, stored);
    if (this.reviving.push(followUps) > 1) return result;
    for (const list of this.reviving) {
      for (const { key, ...call } of list.splice(0)) {
        if (this.twins.has(key)) continue;
        const { task, fault } = this.listener.birth(call, key);
        this.add(task, call, 0, undefined);
        this.start(task, fault);
      }
    }
    this.reviving.length = 0;
    return result;
  }

  /** What a resumed run has to repeat for a child, it has to reach through the parent. */
  private inherit(task: TaskRecord, stored: Payload | undefined): void {
    const child = this.children.get(task);
    if (!child?.family) return;
    if (stored === undefined) child.family.volatile = true;
    else child.hasFollowUps = hasFollowUps(stored);
  }

  private add(task: TaskRecord, call: ChildCall, number: number, family: Family | undefined): Child {
    const child: Child = {
      task,
      call,
      number,
      family,
      awaited: false,
      seen: false,
      answered: false,
      hasFollowUps: false,
      reportUnseen: undefined,
    };
    this.children.set(task, child);
    return child;
  }

  private start(task: TaskRecord, fault: Fault | undefined): void {
    if (fault) return this.listener.cancel(task, fault);
    const twins = this.twins.get(task.key);
    if (twins) return void twins.push(task);
    if (task.key) this.twins.set(task.key, [task]);
    this.listener.submit(task);
  }

  private startTwin(key: string): void {
    const twins = this.twins.get(key)?.filter(({ state }) => state !== 'done') ?? [];
    this.twins.delete(key);
    for (const twin of twins) this.start(twin, undefined);
  }

  /** Its unfinished children go on as follow-ups. */
  private leave(parent: TaskRecord): void {
    for (const child of this.families.get(parent)?.children.values() ?? []) {
      child.family = undefined;
      if (!child.seen) child.reportUnseen?.();
    }
    this.families.delete(parent);
  }

  /** The highest of its ancestors that is still running, and how many steps lead there. */
  private rootOf(task: TaskRecord): { root: TaskRecord; depth: number } {
    let root = task;
    let depth = 0;
    for (let family = this.children.get(root)?.family; family; family = this.children.get(root)?.family) {
      root = family.parent;
      depth++;
    }
    return { root, depth };
  }
}
