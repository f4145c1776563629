import { PriorityQueue } from '../../shared/priority-queue.js';

type Action = () => void;

/** The fake clock. Actions due at the same time run in the order in which they were set. */
export class Timeline {
  now = 0;
  private count = 0;
  private readonly events = new PriorityQueue<{ at: number; order: number; action: Action }>((a, b) =>
    a.at === b.at ? a.order < b.order : a.at < b.at,
  );

  at(at: number, action: Action): void {
    this.events.push({ at: Math.max(at, this.now), order: this.count++, action });
  }

  after(ms: number, action: Action): void {
    this.at(this.now + ms, action);
  }

  /** Returns false if nothing is left to happen. */
  step(): boolean {
    const event = this.events.pop();
    if (!event) return false;
    this.now = event.at;
    event.action();
    return true;
  }
}

/** The event loop of one process. What comes while it is blocked waits; what comes after its death is dropped. */
export class Loop {
  dead = false;
  private blocks = 0;
  private readonly backlog: Action[] = [];

  constructor(readonly timeline: Timeline) {}

  run(action: Action): void {
    if (this.dead) return;
    if (this.blocks > 0) this.backlog.push(action);
    else action();
  }

  after(ms: number, action: Action): void {
    this.timeline.after(ms, () => this.run(action));
  }

  /** Blocks until the returned function is called. Its argument runs ahead of all that has waited. */
  block(): (first?: Action) => void {
    this.blocks++;
    return (first) => {
      this.blocks--;
      if (!this.dead) first?.();
      while (!this.dead && this.blocks === 0 && this.backlog.length > 0) this.backlog.shift()?.();
    };
  }

  blockFor(ms: number, first?: Action): void {
    const unblock = this.block();
    if (ms < Infinity) this.timeline.after(ms, () => unblock(first));
  }

  /** Like the real `Alarm`: gives a `wake`, and a step always follows the input that has waited. */
  alarm(step: () => number): Action {
    let pending = false;
    let timerAt = Infinity;
    const run = () => {
      if (this.backlog.length > 0) return this.after(0, run);
      pending = false;
      const at = step();
      if (at >= timerAt) return;
      timerAt = at;
      this.timeline.after(Math.max(1, at - this.timeline.now), () => {
        if (timerAt !== at) return;
        timerAt = Infinity;
        wake();
      });
    };
    const wake = () => {
      if (pending) return;
      pending = true;
      this.after(0.02, run);
    };
    return wake;
  }
}

/** One direction of a pipe or a connection: late, but in order. */
export class Lane {
  private lastAt = 0;

  constructor(private readonly receiver: Loop) {}

  send(delayMs: number, action: Action): void {
    const { timeline } = this.receiver;
    this.lastAt = Math.max(this.lastAt, timeline.now + delayMs);
    timeline.at(this.lastAt, () => this.receiver.run(action));
  }
}
