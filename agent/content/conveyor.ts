import { setMaxListeners } from 'node:events';
import { recycle } from '../../shared/content/buffers.js';
import { blocksIn, type Content, ContentError, sizeOfBlock } from '../../shared/content/content.js';
import {
  type BlockReply,
  type BlockRequest,
  MAX_OPEN_BLOCKS,
  STALL_SECONDS,
} from '../../shared/content/messages.js';
import { notePassing } from '../../shared/heap-room.js';
import { Line, type LineUser, type Route } from './line.js';
import { Window } from './window.js';

/** What is to be done with each block of some content. */
export interface Cargo {
  readonly content: Content;
  /** The rest of its request. Called again after a cut. */
  load?(index: number): Promise<Partial<BlockRequest>>;
  /** Gives true if the other blocks are not needed. */
  unload(index: number, reply: BlockReply): Promise<boolean | void>;
}

interface Job {
  readonly cargo: Cargo;
  readonly hash: Buffer;
  readonly settle: (error?: unknown) => void;
  next: number;
  /** The bytes for which nothing has been asked yet. */
  waitingBytes: number;
  flights: number;
  failed: boolean;
}

/** A block, from its request until its answer has been dealt with. */
interface Flight {
  readonly job: Job;
  readonly index: number;
  readonly bytes: number;
  sentAtMs: number;
}

/** How far down the queue a shorter job is looked for. */
const LOOK_AHEAD = 256;

/** Moves content block by block over one line, in one direction. After a cut it repeats only the unanswered blocks. */
export class Conveyor implements LineUser {
  private readonly line: Line;
  private readonly window = new Window();
  private readonly jobs = new Set<Job>();
  /** The jobs with blocks still to ask for, oldest first. */
  private readonly queue = new Set<Job>();
  private readonly unanswered = new Map<number, Flight>();
  private readonly notes: Partial<BlockRequest>[] = [];
  private flights = 0;
  private flyingBytes = 0;
  private waitingBytes = 0;
  private lastId = 0;

  constructor(route: Route, method: 'Fetch' | 'Store') {
    this.line = new Line(route, method, this);
  }

  get busy(): boolean {
    return this.jobs.size > 0 || this.unanswered.size > 0;
  }

  move(cargo: Cargo, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const abort = (): void => this.fail(job, signal?.reason);
      const settle = (error?: unknown): void => {
        signal?.removeEventListener('abort', abort);
        this.jobs.delete(job);
        if (job.failed) reject(error);
        else resolve();
      };
      const { hash, size } = cargo.content;
      const job: Job = {
        cargo,
        hash: Buffer.from(hash, 'hex'),
        settle,
        next: 0,
        waitingBytes: size,
        flights: 0,
        failed: false,
      };
      if (signal) setMaxListeners(0, signal);
      signal?.addEventListener('abort', abort);
      this.jobs.add(job);
      this.queue.add(job);
      this.waitingBytes += size;
      this.line.need();
      this.pump();
    });
  }

  /** Sends a request that has no answer, and that may be lost. */
  note(request: Partial<BlockRequest>): void {
    this.line.need();
    const { stream } = this.line;
    if (stream) stream.write({ ...request, remainingBytes: this.waitingBytes + this.flyingBytes });
    else if (this.notes.length < MAX_OPEN_BLOCKS) this.notes.push(request);
  }

  close(error: unknown): void {
    this.line.close();
    for (const job of this.jobs) this.fail(job, error);
    for (const flight of this.unanswered.values()) this.land(flight);
    this.unanswered.clear();
  }

  opened(): void {
    for (const note of this.notes.splice(0)) this.note(note);
    const again = [...this.unanswered.values()];
    this.unanswered.clear();
    for (const flight of again) {
      if (flight.job.failed) this.land(flight);
      else void this.ask(flight);
    }
    this.pump();
  }

  received(reply: BlockReply): void {
    const flight = this.unanswered.get(reply.id);
    if (!flight) return;
    this.unanswered.delete(reply.id);
    this.window.answered(flight.bytes, flight.sentAtMs, reply.windowBytes);
    void this.unload(flight, reply);
  }

  stalled(reason: string): void {
    const message = `The link to the coordinator has moved nothing for ${STALL_SECONDS} s: ${reason}`;
    this.close(new ContentError('stalled', message.replace(/\.?$/, '.')));
  }

  private pump(): void {
    while (this.line.stream && this.queue.size > 0 && this.flights < MAX_OPEN_BLOCKS) {
      const job = this.choose();
      const { size } = job.cargo.content;
      const bytes = sizeOfBlock(size, job.next);
      if (this.flights > 0 && this.flyingBytes + bytes > this.window.bytes) return;
      const flight = { job, index: job.next++, bytes, sentAtMs: 0 };
      if (job.next === blocksIn(size)) this.queue.delete(job);
      job.flights++;
      job.waitingBytes -= bytes;
      this.flights++;
      this.flyingBytes += bytes;
      this.waitingBytes -= bytes;
      void this.ask(flight);
    }
  }

  /** The oldest job and the shortest take turns. So none starves, and jobs of one size finish in order. */
  private choose(): Job {
    let chosen: Job | undefined;
    let seen = 0;
    for (const job of this.queue) {
      if (!chosen || job.waitingBytes < chosen.waitingBytes) chosen = job;
      if (this.lastId % 2 === 0 || blocksIn(chosen.cargo.content.size) === 1 || ++seen === LOOK_AHEAD) break;
    }
    return chosen as Job;
  }

  private async ask(flight: Flight): Promise<void> {
    const { job, index } = flight;
    const { stream } = this.line;
    this.lastId = (this.lastId % 2 ** 30) + 1;
    const id = this.lastId;
    this.unanswered.set(id, flight);
    let rest: Partial<BlockRequest> | undefined;
    try {
      if (job.cargo.load) rest = await job.cargo.load(index);
    } catch (error) {
      this.fail(job, error);
    }
    if (job.failed) {
      if (this.unanswered.delete(id)) this.land(flight);
      return this.pump();
    }
    // Otherwise the next connection asks for it.
    if (stream !== this.line.stream) return;
    flight.sentAtMs = performance.now();
    const remainingBytes = this.waitingBytes + this.flyingBytes;
    const request = { ...rest, id, hash: job.hash, size: job.cargo.content.size, index, remainingBytes };
    notePassing(flight.bytes);
    stream?.write(request, () => recycle(request.data));
  }

  private async unload(flight: Flight, reply: BlockReply): Promise<void> {
    const { job } = flight;
    try {
      if (reply.error) throw new ContentError(reply.error, reply.detail);
      if (!job.failed && (await job.cargo.unload(flight.index, reply))) this.dequeue(job);
    } catch (error) {
      this.fail(job, error);
    }
    this.land(flight);
    this.pump();
    // The coordinator knows what remains only from requests.
    if (this.flights === 0 && this.line.stream) this.note({});
  }

  private land({ job, bytes }: Flight): void {
    this.flights--;
    this.flyingBytes -= bytes;
    if (--job.flights === 0 && !job.failed && !this.queue.has(job)) job.settle();
  }

  private dequeue(job: Job): void {
    if (this.queue.delete(job)) this.waitingBytes -= job.waitingBytes;
  }

  private fail(job: Job, error: unknown): void {
    if (job.failed) return;
    job.failed = true;
    this.dequeue(job);
    job.settle(error);
  }
}
