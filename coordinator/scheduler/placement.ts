import type { Labels } from '../../shared/identity.js';
import type { PriorityQueue } from '../../shared/priority-queue.js';
import type { Fault } from './effects.js';
import type { Fleet } from './fleet.js';
import { enqueue, type Job, jobQueue, satisfies } from './job.js';
import type { Following, WorkerRecord } from './peer.js';

/** Affinity keys are hashed into this many buckets, so that any number of keys takes bounded memory. */
const AFFINITY_BUCKETS = 65_536;

/** The waiting jobs that require the same labels. */
export interface Line {
  readonly key: string;
  readonly requires: Labels | undefined;
  /** Any worker may run these. */
  readonly open: PriorityQueue<Job>;
  /** These have an affinity, and no worker to bind it to yet. */
  readonly unbound: PriorityQueue<Job>;
  /** These need an agent to themselves. */
  readonly isolated: PriorityQueue<Job>;
  /** Since when the first of those has waited for an agent to empty. */
  clearingSince?: number | undefined;
}

function queuesOf({ open, unbound, isolated }: Line): PriorityQueue<Job>[] {
  return [open, unbound, isolated];
}

export function sizeOf({ open, unbound, isolated }: Line): number {
  return open.size + unbound.size + isolated.size;
}

export function setupFault({ failure, info }: WorkerRecord): Fault {
  const reason = `could not run, since no worker for it could be set up. On ${info.agent}, ${failure?.reason}`;
  return { kind: 'setup', reason, worker: info, cause: failure?.cause };
}

function bucketOf(affinity: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < affinity.length; i++) hash = Math.imul(hash ^ affinity.charCodeAt(i), 0x01000193);
  return (hash ^ (hash >>> 16)) & (AFFINITY_BUCKETS - 1);
}

/** Where each waiting job waits: with one worker, or in the line for its labels. */
export class Placement {
  readonly lines = new Map<string, Line>();
  /** The workers that have jobs waiting, or are retiring. */
  readonly attended = new Set<WorkerRecord>();
  private readonly fleet: Fleet;
  private readonly fail: (job: Job, fault: Fault) => void;
  private readonly bindings = new Map<string, Following>();

  constructor(fleet: Fleet, fail: (job: Job, fault: Fault) => void) {
    this.fleet = fleet;
    this.fail = fail;
  }

  place(job: Job): void {
    const { worker: id, affinity, requires } = job.policy;
    if (id !== undefined) return this.pin(job, id);
    const line = this.lineFor(requires);
    if (job.setbacks?.isolation === 'agent') return enqueue(line.isolated, job);
    if (affinity === undefined) return enqueue(line.open, job);
    const worker = this.bind(affinity, line);
    if (worker) this.give(worker, job);
    else enqueue(line.unbound, job);
  }

  /** The worker for an affinity key: the same while it lives, and at first the one with the fewest keys. */
  bind(affinity: string, line: Line): WorkerRecord | undefined {
    const bucket = `${bucketOf(affinity)}${line.key}`;
    let chosen = this.bindings.get(bucket);
    if (chosen) return chosen.worker;
    for (const { state, peer, following } of this.fleet.workers.values()) {
      if (state === 'failed' || peer.state !== 'serving' || !peer.link) continue;
      if (!satisfies(peer.hello.labels, line.requires)) continue;
      if (!chosen || following.buckets.length < chosen.buckets.length) chosen = following;
    }
    if (chosen) this.bindings.set(bucket, chosen);
    chosen?.buckets.push(bucket);
    return chosen?.worker;
  }

  /** Its pinned jobs fail. Its affinity keys go to its successor, or else to other workers. */
  bury(worker: WorkerRecord, successor: WorkerRecord | undefined): void {
    const { following, pinned } = worker;
    this.attended.delete(worker);
    if (successor && successor.state !== 'failed') {
      following.worker = successor;
      successor.following = following;
      this.attended.add(successor);
    } else {
      for (const bucket of following.buckets.splice(0)) this.bindings.delete(bucket);
      for (const job of following.queue.extract()) this.place(job);
    }
    for (const job of pinned.extract()) {
      if (successor?.state === 'failed') this.fail(job, setupFault(successor));
      else this.place(job);
    }
  }

  /** Only once all the workers that an agent announces together are known, or the first would get every key. */
  bindWaiting(): void {
    for (const line of this.lines.values()) {
      for (let job = line.unbound.peek(); job; job = line.unbound.peek()) {
        const worker = this.bind(job.policy.affinity as string, line);
        if (!worker) break;
        line.unbound.pop();
        this.give(worker, job);
      }
    }
  }

  workersFor({ requires }: Line): WorkerRecord[] {
    return [...this.fleet.workers.values()].filter(({ peer }) => satisfies(peer.hello.labels, requires));
  }

  /** Fails the jobs whose every possible worker has failed its set-up. */
  failHopeless(): void {
    for (const line of this.lines.values()) {
      if (sizeOf(line) === 0) continue;
      const workers = this.workersFor(line);
      if (!workers[0] || workers.some(({ state }) => state !== 'failed')) continue;
      const fault = setupFault(workers[0]);
      for (const queue of queuesOf(line)) for (const job of queue.extract()) this.fail(job, fault);
    }
  }

  /** Takes every waiting job out. */
  clear(): Job[] {
    const queues = [...this.lines.values()]
      .flatMap(queuesOf)
      .concat([...this.attended].flatMap(({ pinned, following }) => [pinned, following.queue]));
    return queues.flatMap((queue) => queue.extract());
  }

  private pin(job: Job, id: string): void {
    const worker = this.fleet.workers.get(id);
    if (worker?.state === 'failed') this.fail(job, setupFault(worker));
    else if (worker?.peer.state !== 'serving') {
      this.fail(job, { kind: 'lost', reason: `is pinned to worker ${id}, which is gone` });
    } else if (!satisfies(worker.info.labels, job.policy.requires)) {
      this.fail(job, {
        kind: 'lost',
        reason: `is pinned to worker ${id}, which lacks the labels that it requires`,
      });
    } else this.give(worker, job);
  }

  private give(worker: WorkerRecord, job: Job): void {
    enqueue(job.spec.pinned ? worker.pinned : worker.following.queue, job);
    this.attended.add(worker);
  }

  private lineFor(requires: Labels | undefined): Line {
    const key = requires ? JSON.stringify(requires) : '';
    let line = this.lines.get(key);
    if (!line) {
      line = { key, requires, open: jobQueue(), unbound: jobQueue(), isolated: jobQueue() };
      this.lines.set(key, line);
    }
    return line;
  }
}
