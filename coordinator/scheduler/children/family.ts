import { hasFiles, type Payload } from '../../../shared/codec/index.js';
import type { ChildOutcome } from '../../../shared/protocol/messages.js';
import type { AgentRecord } from '../agent-record.js';
import type { Limits } from '../limits.js';
import type { TaskRecord } from '../task-record.js';
import type { ChildCall } from './birth.js';
import { type FollowUp, withFollowUps } from './follow-ups.js';

export interface Child {
  readonly task: TaskRecord;
  readonly call: ChildCall;
  readonly number: number;
  /** Undefined once its parent's attempt has ended. */
  family: Family | undefined;
  awaited: boolean;
  /** Its parent has taken its failure, or takes none any more. */
  seen: boolean;
  answered: boolean;
  hasFollowUps: boolean;
  /** For a failure: has the pool report it. */
  reportUnseen: (() => void) | undefined;
}

/** One attempt of a parent, and its children. */
export class Family {
  readonly parent: TaskRecord;
  /** Those that are unfinished, or still matter to how the parent ends. */
  readonly children = new Map<number, Child>();
  readonly equals = new Map<string, number>();
  /** The attempt is being stopped, and its children have been cancelled. */
  abandoned = false;
  /** It had a child that a resumed run has to repeat, so the journal must not keep the parent either. */
  volatile = false;
  private readonly agent: AgentRecord;
  private readonly limits: Limits;
  private sent = 0;
  /** While it has given up its turn under its limit: the outcomes that wait until it has one again. */
  private held: ChildOutcome[] | undefined;

  constructor(agent: AgentRecord, parent: TaskRecord, limits: Limits) {
    this.agent = agent;
    this.parent = parent;
    this.limits = limits;
  }

  /** A parent that kept its turn under a limit could keep its own children out. */
  waits(heard: number, awaited: readonly number[]): void {
    this.mark(awaited, 'awaited');
    if (!this.parent.policy.limit || heard !== this.sent || this.held) return;
    this.held = [];
    this.limits.release(this.parent);
  }

  mark(numbers: readonly number[], what: 'awaited' | 'seen'): void {
    for (const number of numbers) {
      const child = this.children.get(number);
      if (!child) continue;
      child.awaited = child[what] = true;
      this.tidy(child);
    }
  }

  tell(child: Child, ok: boolean, payload: Payload): void {
    const { parent, held } = this;
    const outcome: ChildOutcome = { type: 'outcome', ticket: parent.ticket, call: child.number, ok, payload };
    this.tidy(child);
    if (this.abandoned) return;
    if (!held) return this.send(outcome);
    if (held.push(outcome) > 1) return;
    this.limits.reclaim(parent, () => {
      this.held = undefined;
      for (const each of held) this.send(each);
    });
  }

  /** What the journal is to keep for the parent's result, if anything. */
  storable(result: Payload): Payload | undefined {
    if (this.volatile) return undefined;
    const followUps = [...this.children.values()].flatMap(({ task: { key }, call }): FollowUp[] => [
      { ...call, key },
    ]);
    // Only the parent can give a follow-up its files again.
    if (followUps.some(({ args }) => hasFiles(args))) return undefined;
    return withFollowUps(result, followUps);
  }

  private send(outcome: ChildOutcome): void {
    this.sent++;
    this.agent.send(outcome);
  }

  private tidy(child: Child): void {
    if (!child.answered || (child.reportUnseen && !child.seen)) return;
    if (!this.parent.key || (child.awaited && !child.hasFollowUps)) this.children.delete(child.number);
  }
}
