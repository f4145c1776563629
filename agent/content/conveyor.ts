import { setMaxListeners } from 'node:events';
import { blocksIn, type Content, ContentError, sizeOfBlock } from '../../shared/content/content.js';
import {
  type BlockReply,
  type BlockRequest,
  type Direction,
  MAX_OPEN_BLOCKS,
  STALL_SECONDS,
} from '../../shared/content/messages.js';
import { recycle } from '../../shared/spare-memory.js';
import { BlockLink, type LinkUser, type Route } from './block-link.js';
import { Window } from './window.js';

/** What is to be done with each block of some content. */
export interface Cargo {
  readonly content: Content;
  /** The rest of its request. Called again after a cut. */
  load?(index: number): Promise<Partial<BlockRequest>>;
  /** Gives true if the other blocks are not needed. */
  unload(index: number, reply: BlockReply): Promise<boolean | void>;
}

interface Transfer {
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
  readonly transfer: Transfer;
  readonly index: number;
  readonly bytes: number;
  sentAtMs: number;
}

/** How far down the queue a shorter transfer is looked for. */
const LOOK_AHEAD = 256;

/** Moves content block by block over one link, in one direction. After a cut it repeats only the unanswered blocks. */
export class Conveyor implements LinkUser {
  private readonly link: BlockLink;
  private readonly window = new Window();
  private readonly transfers = new Set<Transfer>();
  /** The transfers with blocks still to ask for, oldest first. */
  private readonly queue = new Set<Transfer>();
  private readonly unanswered = new Map<number, Flight>();
  private readonly notes: Partial<BlockRequest>[] = [];
  private flights = 0;
  private flyingBytes = 0;
  private waitingBytes = 0;
  private lastId = 0;

  constructor(route: Route, direction: Direction) {
    this.link = new BlockLink(route, direction, this);
  }

  get busy(): boolean {
    return this.transfers.size > 0 || this.unanswered.size > 0;
  }

  move(cargo: Cargo, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const abort = (): void => this.fail(transfer, signal?.reason);
      const settle = (error?: unknown): void => {
        signal?.removeEventListener('abort', abort);
        this.transfers.delete(transfer);
        if (transfer.failed) reject(error);
        else resolve();
      };
      const { hash, size } = cargo.content;
      const transfer: Transfer = {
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
      this.transfers.add(transfer);
      this.queue.add(transfer);
      this.waitingBytes += size;
      this.link.need();
      this.pump();
    });
  }

  /** Sends a request that has no answer, and that may be lost. */
  note(request: Partial<BlockRequest>): void {
    this.link.need();
    if (this.link.stream)
      this.link.send({ ...request, remainingBytes: this.waitingBytes + this.flyingBytes });
    else if (this.notes.length < MAX_OPEN_BLOCKS) this.notes.push(request);
  }

  close(error: unknown): void {
    this.link.close();
    for (const transfer of this.transfers) this.fail(transfer, error);
    for (const flight of this.unanswered.values()) this.land(flight);
    this.unanswered.clear();
  }

  opened(): void {
    for (const note of this.notes.splice(0)) this.note(note);
    const again = [...this.unanswered.values()];
    this.unanswered.clear();
    for (const flight of again) {
      if (flight.transfer.failed) this.land(flight);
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
    while (this.link.stream && this.queue.size > 0 && this.flights < MAX_OPEN_BLOCKS) {
      const transfer = this.choose();
      const { size } = transfer.cargo.content;
      const bytes = sizeOfBlock(size, transfer.next);
      if (this.flights > 0 && this.flyingBytes + bytes > this.window.bytes) return;
      const flight = { transfer, index: transfer.next++, bytes, sentAtMs: 0 };
      if (transfer.next === blocksIn(size)) this.queue.delete(transfer);
      transfer.flights++;
      transfer.waitingBytes -= bytes;
      this.flights++;
      this.flyingBytes += bytes;
      this.waitingBytes -= bytes;
      void this.ask(flight);
    }
  }

  /** The oldest transfer and the shortest take turns. So none starves, and transfers of one size finish in order. */
  private choose(): Transfer {
    let chosen: Transfer | undefined;
    let seen = 0;
    for (const transfer of this.queue) {
      if (!chosen || transfer.waitingBytes < chosen.waitingBytes) chosen = transfer;
      if (this.lastId % 2 === 0 || blocksIn(chosen.cargo.content.size) === 1 || ++seen === LOOK_AHEAD) break;
    }
    return chosen as Transfer;
  }

  private async ask(flight: Flight): Promise<void> {
    const { transfer, index } = flight;
    const { stream } = this.link;
    this.lastId = (this.lastId % 2 ** 30) + 1;
    const id = this.lastId;
    this.unanswered.set(id, flight);
    let rest: Partial<BlockRequest> | undefined;
    try {
      if (transfer.cargo.load) rest = await transfer.cargo.load(index);
    } catch (error) {
      this.fail(transfer, error);
    }
    if (transfer.failed) {
      if (this.unanswered.delete(id)) this.land(flight);
      return this.pump();
    }
    // Otherwise the next connection asks for it.
    if (stream !== this.link.stream) return;
    flight.sentAtMs = performance.now();
    const remainingBytes = this.waitingBytes + this.flyingBytes;
    this.link.send({
      ...rest,
      id,
      hash: transfer.hash,
      size: transfer.cargo.content.size,
      index,
      remainingBytes,
    });
  }

  private async unload(flight: Flight, reply: BlockReply): Promise<void> {
    const { transfer } = flight;
    try {
      if (reply.error) throw new ContentError(reply.error, reply.detail);
      if (!transfer.failed && (await transfer.cargo.unload(flight.index, reply))) this.dequeue(transfer);
      recycle(reply.data);
    } catch (error) {
      this.fail(transfer, error);
    }
    this.land(flight);
    this.pump();
    // The coordinator knows what remains only from requests.
    if (this.flights === 0 && this.link.stream) this.note({});
  }

  private land({ transfer, bytes }: Flight): void {
    this.flights--;
    this.flyingBytes -= bytes;
    if (--transfer.flights === 0 && !transfer.failed && !this.queue.has(transfer)) transfer.settle();
  }

  private dequeue(transfer: Transfer): void {
    if (this.queue.delete(transfer)) this.waitingBytes -= transfer.waitingBytes;
  }

  private fail(transfer: Transfer, error: unknown): void {
    if (transfer.failed) return;
    transfer.failed = true;
    this.dequeue(transfer);
    transfer.settle(error);
  }
}
