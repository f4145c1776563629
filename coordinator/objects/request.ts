import type { Payload, SharedRef } from '../../shared/codec/index.js';
import { PriorityQueue } from '../../shared/priority-queue.js';
import type { Operation, ReplyStatus } from '../../shared/protocol/messages.js';

/** Who holds leases and waits: an attempt at a task, a worker's process, or the program. */
export class Party {
  /** How many permits it holds of each semaphore, by its key in the registry. */
  readonly leases = new Map<string, { ref: SharedRef; count: number }>();
  readonly waits = new Set<Request>();
  /** False while its agent is cut off. */
  readonly reachable: () => boolean;
  readonly isTask: boolean;

  constructor(isTask: boolean, reachable: () => boolean) {
    this.isTask = isTask;
    this.reachable = reachable;
  }
}

/** One operation, until its one answer. */
export class Request {
  private static count = 0;
  readonly order = ++Request.count;
  readonly party: Party;
  readonly ref: SharedRef;
  readonly operation: Operation;
  readonly payload: Payload;
  private readonly reply: (status: ReplyStatus, payload: Payload) => void;
  private line: PriorityQueue<Request> | undefined;

  constructor(party: Party, ref: SharedRef, operation: Operation, payload: Payload, reply: Request['reply']) {
    this.party = party;
    this.ref = ref;
    this.operation = operation;
    this.payload = payload;
    this.reply = reply;
  }

  get waiting(): boolean {
    return this.line !== undefined;
  }

  waitIn(line: PriorityQueue<Request>): void {
    this.line = line;
    line.push(this);
    this.party.waits.add(this);
  }

  answer(status: ReplyStatus, payload: Payload = ''): void {
    this.line?.discard(this);
    this.line = undefined;
    this.party.waits.delete(this);
    this.reply(status, payload);
  }
}

/** First come, first served. */
export function waitingLine(): PriorityQueue<Request> {
  return new PriorityQueue((a, b) => a.order < b.order);
}

export interface SharedObject {
  /** Capacity or permits; 0 if nobody has said. */
  size: number;
  /** Whether it is as good as new, and can be forgotten. */
  readonly blank: boolean;
  perform(request: Request): void;
  waiters(): Request[];
}

export function keyOf({ kind, name }: SharedRef): string {
  return `${kind}:${name}`;
}
