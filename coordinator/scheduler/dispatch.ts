import type { PriorityQueue } from '../../shared/priority-queue.js';
import type { Call } from '../../shared/protocol/messages.js';
import { isQueueOrEvent, runsBefore } from '../../shared/protocol/tasks.js';
import type { Fleet } from './fleet.js';
import { type Job, satisfies } from './job.js';
import type { Peer, WorkerRecord } from './peer.js';
import type { Line, Placement } from './placement.js';
import { waiveIsolation } from './verdict.js';

/** An agent gets no task early while it holds this much in arguments. */
const MAX_EARLY_BYTES = 16 * 1024 * 1024;
/** How many placed jobs a worker is sent beyond those that it can run. */
const MAX_EARLY_PLACED = 256;

/** How long a suspect waits for an agent whose tasks may in turn be waiting for the suspect. */
const MAX_CLEARING_MS = 30_000;

function mayGoEarly(job: Job, peer: Peer): boolean {
  return !job.spec.atMostOnce && peer.bytes < MAX_EARLY_BYTES;
}

function firstOf(queues: readonly PriorityQueue<Job>[]): Job | undefined {
  let job: Job | undefined;
  for (const queue of queues) {
    const first = queue.peek();
    if (first && (!job || runsBefore(first, job))) job = first;
  }
  return job;
}

/** Decides which waiting job goes to which agent. Its cost follows the work, not the size of the fleet. */
export class Dispatch {
  private readonly fleet: Fleet;
  private readonly placement: Placement;
  private readonly concurrency: number;
  /** The agents that could start a task at once, and those with room in their window; longest waiting first. */
  private readonly free = new Set<Peer>();
  private readonly roomy = new Set<Peer>();
  /** Gets no more work, so that it empties for a job that must run alone. */
  private clearing: Peer | undefined;

  constructor(fleet: Fleet, placement: Placement, concurrency: number) {
    this.fleet = fleet;
    this.placement = placement;
    this.concurrency = concurrency;
  }

  /** Call after a peer's load, capacity or availability has changed. */
  reconsider(peer: Peer): void {
    const { available, load, capacity } = peer;
    if (available && load < capacity.lanes) this.free.add(peer);
    else this.free.delete(peer);
    if (available && load < capacity.window) this.roomy.add(peer);
    else this.roomy.delete(peer);
  }

  /** A task that uses a queue or an event may depend on others, so it cannot keep an agent to itself. */
  noteCall(peer: Peer, call: Call, job: Job | undefined): void {
    peer.hasCalled = true;
    if (job?.ticket !== peer.exclusive || !isQueueOrEvent(call)) return;
    peer.exclusive = 0;
    waiveIsolation(job);
  }

  run(now: number): void {
    this.clearing = undefined;
    const lines: Line[] = [];
    for (const line of this.placement.lines.values()) {
      if (line.isolated.size > 0) this.isolate(line, now);
      if (line.isolated.size === 0) line.clearingSince = undefined;
      if (line.open.size > 0) lines.push(line);
    }
    for (const worker of this.placement.attended) this.feed(worker);
    // Every idle worker gets a task before any gets one early.
    this.spread(this.free, 'lanes', lines);
    this.spread(this.roomy, 'window', lines);
  }

  private spread(peers: Set<Peer>, limit: 'lanes' | 'window', lines: readonly Line[]): void {
    const served: Peer[] = [];
    for (const peer of peers) {
      if (lines.every((line) => line.open.size === 0)) break;
      const before = peer.load;
      const matching = lines
        .filter((line) => satisfies(peer.hello.labels, line.requires))
        .map(({ open }) => open);
      if (peer !== this.clearing && peer.available) this.fill(peer, peer.capacity[limit], matching);
      if (peer.load > before) served.push(peer);
    }
    for (const peer of served) {
      if (peers.size > 1) peers.delete(peer);
      this.reconsider(peer);
    }
  }

  private fill(peer: Peer, limit: number, queues: readonly PriorityQueue<Job>[]): void {
    const startable = peer.capacity.lanes + peer.capacity.coldLanes;
    while (peer.load < limit) {
      const job = firstOf(queues);
      if (!job || (peer.load >= startable && !mayGoEarly(job, peer))) return;
      job.queue?.pop();
      peer.assign(job, undefined);
    }
  }

  private feed(worker: WorkerRecord): void {
    const { peer, pinned, following, state } = worker;
    if (pinned.size + following.queue.size === 0 && state !== 'retiring')
      this.placement.attended.delete(worker);
    if (!peer.available || peer === this.clearing) return;
    const queues = state === 'retiring' ? [pinned] : [pinned, following.queue];
    while (worker.assigned < this.concurrency + MAX_EARLY_PLACED) {
      const job = firstOf(queues);
      if (!job || (worker.assigned >= this.concurrency && !mayGoEarly(job, peer))) return;
      job.queue?.pop();
      peer.assign(job, worker);
    }
  }

  private isolate(line: Line, now: number): void {
    for (let job = line.isolated.peek(); job; job = line.isolated.peek()) {
      const { affinity } = job.policy;
      const worker = affinity === undefined ? undefined : this.placement.bind(affinity, line);
      // It has to be fed its last pinned jobs, so its agent cannot be cleared yet.
      if (worker?.state === 'retiring') return;
      let chosen: Peer | undefined;
      for (const peer of worker ? [worker.peer] : this.fleet.peers.values()) {
        const usable = peer.workers.some(({ state }) => state === 'ready' || state === 'lazy');
        if (!peer.available || !usable || !satisfies(peer.hello.labels, line.requires)) continue;
        if (!chosen || peer.tickets.size < chosen.tickets.size) chosen = peer;
      }
      if (!chosen) return;
      line.clearingSince ??= now;
      const empty = chosen.tickets.size === 0 && chosen.capacity.window > 0;
      if (!empty && !(chosen.hasCalled && now - line.clearingSince >= MAX_CLEARING_MS)) {
        this.clearing ??= chosen;
        return;
      }
      line.isolated.pop();
      if (!empty) {
        waiveIsolation(job);
        this.placement.place(job);
        continue;
      }
      line.clearingSince = undefined;
      chosen.assign(job, worker);
      chosen.exclusive = job.ticket;
    }
  }
}
