import type { Payload } from '../../../shared/codec/index.js';
import { Fifo } from '../../../shared/fifo.js';
import { costOfEvent } from '../../../shared/protocol/messages.js';
import type { Fault } from '../../scheduler/effects.js';
import type { Job } from '../../scheduler/job.js';
import type { Peer } from '../../scheduler/peer.js';
import type { Work } from '../work.js';
import { type Done, runCallback } from './callback.js';
import type { Decode, Owner } from './owner.js';

interface Emitted {
  readonly peer: Peer;
  readonly process: number;
  readonly payload: Payload;
}

/** Gets what `onEvent` threw, or else the reason why events were dropped after the job had its outcome. */
type Conclude = (thrown: Parameters<Done>[0], cutShort?: Fault) => void;

interface Stream {
  readonly backlog: Fifo<Emitted>;
  busy: boolean;
  muted: boolean;
  failure: Parameters<Done>[0];
  /** Delivers the job's outcome, which waits for its events. */
  conclude: Conclude | undefined;
}

/** Passes what tasks emit to their `onEvent`, one at a time, and credits the worker for each. */
export class Emissions {
  private readonly work: Work;
  private readonly decode: Decode;
  private readonly stopJob: (job: Job) => void;
  private readonly streams = new Map<Job, Stream>();
  private readonly owed = new Map<Peer, Map<number, number>>();
  private abortedBy: Fault | undefined;

  /** `stopJob` is called for a job whose `onEvent` has thrown. */
  constructor(work: Work, decode: Decode, stopJob: (job: Job) => void) {
    this.work = work;
    this.decode = decode;
    this.stopJob = stopJob;
  }

  /** Whether a job's events or outcome wait behind an `onEvent` that has not finished. */
  get stalled(): boolean {
    for (const { busy } of this.streams.values()) if (busy) return true;
    return false;
  }

  take(job: Job | undefined, emitted: Emitted): void {
    if (!job?.owner) return this.credit(emitted);
    const stream = this.streamOf(job);
    stream.backlog.push(emitted);
    this.pump(job, stream);
  }

  /** Drops the events of a job that has been cancelled. */
  mute(job: Job): void {
    this.streamOf(job).muted = true;
  }

  /** From now on no job waits for an `onEvent`, even if its outcome is in. */
  abort(fault: Fault): void {
    this.abortedBy ??= fault;
    queueMicrotask(() => this.streams.forEach((stream, job) => this.pump(job, stream)));
  }

  /** Calls back once the job's events are through. */
  conclude(job: Job, cancelled: boolean, conclude: Conclude): void {
    const stream = this.streamOf(job);
    stream.conclude = conclude;
    if (cancelled) stream.muted = true;
    if (cancelled) stream.busy = false;
    this.pump(job, stream);
  }

  private streamOf(job: Job): Stream {
    let stream = this.streams.get(job);
    if (!stream) {
      stream = { backlog: new Fifo(), busy: false, muted: false, failure: undefined, conclude: undefined };
      this.streams.set(job, stream);
    }
    return stream;
  }

  private pump(job: Job, stream: Stream): void {
    if (stream.busy && this.abortedBy) {
      stream.busy = false;
      stream.muted = true;
    }
    while (!stream.busy && stream.backlog.size > 0) {
      const emitted = stream.backlog.shift() as Emitted;
      if (stream.muted) this.credit(emitted);
      else this.deliver(job, stream, emitted);
    }
    if (!stream.busy && stream.conclude && this.streams.delete(job))
      stream.conclude(stream.failure, stream.muted ? this.abortedBy : undefined);
  }

  private deliver(job: Job, stream: Stream, emitted: Emitted): void {
    let returned = false;
    stream.busy = true;
    runCallback(
      this.work,
      () => (job.owner as Owner).onEvent?.(this.decode(emitted.payload) as never),
      (failure) => {
        stream.busy = false;
        this.credit(emitted);
        if (failure) {
          stream.failure = failure;
          stream.muted = true;
          this.stopJob(job);
        }
        if (returned) this.pump(job, stream);
      },
    );
    returned = true;
  }

  /** Gathered until the end of the turn, so that many events cost one message. */
  private credit({ peer, process, payload }: Emitted): void {
    if (this.owed.size === 0) queueMicrotask(() => this.pay());
    const costs = this.owed.get(peer) ?? new Map<number, number>();
    this.owed.set(peer, costs.set(process, (costs.get(process) ?? 0) + costOfEvent(payload)));
  }

  private pay(): void {
    for (const [peer, costs] of this.owed)
      for (const [process, cost] of costs) peer.send({ type: 'credit', process, cost });
    this.owed.clear();
  }
}
