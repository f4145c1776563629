import type { WorkerState } from '../../shared/identity.js';
import {
  type Bye,
  type Hello,
  heartbeatMs,
  PROTOCOL,
  type Run,
  type Welcome,
  type WorkerUpdate,
} from '../../shared/protocol/messages.js';
import type { AgentEvent } from '../api/status.js';
import type { World } from './effects.js';
import { type AgentLink, Peer, WorkerRecord } from './peer.js';

export interface RunSettings extends Omit<Welcome, 'session' | 'received'> {
  /** The message that starts an agent's workers. */
  readonly start: Run;
}

export interface FleetListener {
  /** Before the agent is told to start its workers. */
  greeted(peer: Peer): void;
  agentGone(peer: Peer, how: 'left' | 'lost'): void;
  /** `successor` is undefined if it went with its agent. */
  workerGone(worker: WorkerRecord, successor: WorkerRecord | undefined): void;
  workerChanged(worker: WorkerRecord): void;
}

const ENDING: Bye = { cause: 'refused', detail: 'The run is ending.' };
const FINISHED: Bye = { cause: 'finished', detail: '' };

/** The agents of a run and their workers: who is there, and who has been silent for too long. */
export class Fleet {
  /** By agent id. */
  readonly peers = new Map<string, Peer>();
  /** By worker id. */
  readonly workers = new Map<string, WorkerRecord>();
  readonly census: Record<WorkerState, number> = {
    lazy: 0,
    starting: 0,
    ready: 0,
    retiring: 0,
    failed: 0,
    stopped: 0,
  };
  /** The time for which the coordinator was able to listen. It stands still while a callback blocks. */
  clock = 0;
  closed = false;
  private readonly world: World;
  private readonly run: RunSettings;
  private readonly listener: FleetListener;
  private readonly dirty: Peer[] = [];
  private readonly mismatches = new Set<number>();
  private sessions = 0;
  private beatAt: number;

  constructor(world: World, run: RunSettings, listener: FleetListener) {
    this.world = world;
    this.run = run;
    this.listener = listener;
    this.beatAt = world.now();
  }

  /** Answers a Hello. Gives the peer that the link now belongs to, unless it was refused. */
  greet(hello: Hello, link: AgentLink): Peer | undefined {
    let peer = this.peers.get(hello.agentId);
    const resumes = peer?.sessionId === hello.session;
    const stale = peer !== undefined && hello.attempt <= peer.attempt;
    if (hello.protocol !== PROTOCOL || stale || (this.closed && !resumes)) {
      // A member that was cut off when the run ended need not keep its workers for a restart.
      const ending = hello.session.startsWith(`${this.run.incarnation}.`) ? FINISHED : ENDING;
      link.close(hello.protocol !== PROTOCOL ? this.mismatch(hello) : stale ? undefined : ending);
      return undefined;
    }
    if (peer && !resumes) this.remove(peer, 'lost');
    if (!peer || !resumes) peer = this.admit(hello, link.local);

    const { start: _, ...welcome } = this.run;
    peer.link?.close();
    peer.link = link;
    peer.attempt = hello.attempt;
    this.heard(peer);
    link.welcome({ ...welcome, session: peer.sessionId, received: peer.session.received });
    peer.session.attach(link, resumes ? hello.received : 0);
    this.touch(peer);
    return peer;
  }

  heard(peer: Peer): void {
    peer.heardAt = this.clockAt(this.world.now());
  }

  cut(peer: Peer, link: AgentLink): void {
    if (peer.link !== link) return;
    peer.link = undefined;
    peer.session.detach();
    this.world.wake();
  }

  joined(peer: Peer, membership: string): void {
    peer.membership = membership;
    this.announce(peer, 'joined');
  }

  update(peer: Peer, { slot, generation, state, pid, reason, payload }: Omit<WorkerUpdate, 'type'>): void {
    const before = peer.workers[slot];
    // After a Retire, the agent may still have been speaking of the old generation.
    if (before && generation < before.generation) return;
    const worker =
      before?.generation === generation ? before : new WorkerRecord(peer, slot, generation, state, pid);
    const changed = worker !== before || worker.state !== state;
    if (worker === before) this.census[before.state]--;
    if (worker.info.pid !== pid) worker.info = peer.workerInfo(slot, generation, pid);
    worker.state = state;
    worker.failure = state === 'failed' ? { reason, cause: payload } : undefined;
    this.census[state]++;
    peer.workers[slot] = worker;
    this.workers.set(worker.info.id, worker);
    if (before && before !== worker) this.bury(before, worker, reason || undefined);
    if (!changed) return;
    this.world.emit({
      type: 'worker',
      event: { worker: worker.info, state, reason: worker.failure?.reason },
    });
    this.listener.workerChanged(worker);
  }

  /** Lets a retiring worker go. */
  retire({ peer, info: { slot }, generation }: WorkerRecord): void {
    peer.send({ type: 'retire', slot, generation });
    const state = this.run.start.lazy ? 'lazy' : 'starting';
    this.update(peer, { slot, generation: generation + 1, state, pid: 0, reason: '', payload: '' });
  }

  remove(peer: Peer, how: 'left' | 'lost'): void {
    const { link } = peer;
    peer.state = 'gone';
    this.peers.delete(peer.hello.agentId);
    if (link) this.cut(peer, link);
    if (!peer.local) this.world.journal?.dismiss(peer.hello.agentId);
    // The agent forgets its results on a goodbye, so they have to be on disk first.
    if (how === 'left' && this.world.journal && !this.closed)
      this.world.journal.afterSync(() => link?.close(FINISHED));
    else link?.close(how === 'left' ? FINISHED : undefined);
    for (const worker of peer.workers)
      this.bury(worker, undefined, how === 'lost' ? 'its agent was lost' : undefined);
    this.listener.agentGone(peer, how);
    if (peer.membership) this.announce(peer, how);
  }

  /** Moves the clock, drops the silent, and returns when to come back. */
  advance(now: number): number {
    if (now < this.beatAt) return this.beatAt;
    const { agentTimeoutMs } = this.run;
    const intervalMs = heartbeatMs(agentTimeoutMs);
    // After a long block agents hang up, and dialling again takes several turns, which may all be blocked too.
    if (now - this.beatAt > agentTimeoutMs * 0.3) for (const peer of this.peers.values()) this.heard(peer);
    this.clock = this.clockAt(now);
    this.beatAt = now + intervalMs;
    for (const peer of this.peers.values()) {
      if (!peer.local && this.clock - peer.heardAt >= agentTimeoutMs - intervalMs) this.remove(peer, 'lost');
      else peer.flush(true);
    }
    return this.beatAt;
  }

  /** Sends what the peers have gathered. */
  flush(): void {
    for (let peer = this.dirty.pop(); peer; peer = this.dirty.pop()) {
      peer.flush(false);
      peer.dirty = false;
    }
  }

  readonly touch = (peer: Peer): void => {
    if (!peer.dirty) this.dirty.push(peer);
    peer.dirty = true;
    this.world.wake();
  };

  /** What `clock` would show if it moved between beats. A beat counts as late by one interval at most. */
  private clockAt(now: number): number {
    const intervalMs = heartbeatMs(this.run.agentTimeoutMs);
    return this.clock + intervalMs + Math.min(now - this.beatAt, intervalMs);
  }

  private admit(hello: Hello, local: boolean): Peer {
    const { journal } = this.world;
    const labelled = { ...hello, labels: Object.freeze({ ...hello.labels }) };
    const peer = new Peer(labelled, `${this.run.incarnation}.${++this.sessions}`, local, journal, this.touch);
    this.peers.set(hello.agentId, peer);
    if (journal && !local) {
      // A restarted coordinator must know of every agent that may hold a task.
      journal.enrol(hello.agentId);
      peer.awaitJournal();
    }
    this.listener.greeted(peer);
    peer.send(this.run.start);
    return peer;
  }

  private bury(worker: WorkerRecord, successor: WorkerRecord | undefined, reason: string | undefined): void {
    this.census[worker.state]--;
    worker.state = 'stopped';
    this.workers.delete(worker.info.id);
    this.world.emit({ type: 'worker', event: { worker: worker.info, state: 'stopped', reason } });
    this.listener.workerGone(worker, successor);
  }

  private announce(peer: Peer, state: AgentEvent['state']): void {
    const { name, host, labels } = peer.hello;
    this.world.emit({ type: 'agent', peer, event: { name, host, labels, state } });
  }

  private mismatch({ name, protocol }: Hello): Bye {
    const detail = `Agent ${name} speaks protocol version ${protocol}, and the coordinator version ${PROTOCOL}. Install the same version of warmpool on both.`;
    if (!this.mismatches.has(protocol)) this.world.emit({ type: 'warning', text: detail });
    this.mismatches.add(protocol);
    return { cause: 'protocol', detail };
  }
}
