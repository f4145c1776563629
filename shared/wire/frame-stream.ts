import type { Writable } from 'node:stream';
import { Fifo } from '../fifo.js';
import type { Packet, ToAgent, ToCoordinator } from '../protocol/messages.js';
import { type Frame, framesOf } from './frames.js';

/** gRPC gets only this many frames at a time, so that an urgent one has few ahead of it. */
const FRAMES_IN_FLIGHT = 2;

/** The sending half of a Join stream. */
export class FrameStream<Message extends ToAgent | ToCoordinator> {
  private readonly stream: Writable;
  private waiting = new Fifo<Frame>();
  private inFlight = 0;
  private ended = false;

  constructor(stream: Writable) {
    this.stream = stream;
  }

  get backlogged(): boolean {
    return this.waiting.size > 0;
  }

  send(packet: Packet<Message>): void {
    if (this.ended) return;
    for (const frame of framesOf(packet)) this.waiting.push(frame);
    this.pump();
  }

  /** Sends a frame ahead of the queued ones. */
  sendNow(frame: Frame): void {
    if (this.ended) return;
    this.inFlight++;
    this.stream.write(frame, this.written);
  }

  /** Drops what is queued, and sends nothing more. */
  stop(): void {
    this.ended = true;
    this.waiting = new Fifo();
  }

  private readonly written = (): void => {
    this.inFlight--;
    this.pump();
  };

  private pump(): void {
    while (this.inFlight < FRAMES_IN_FLIGHT && this.waiting.size > 0)
      this.sendNow(this.waiting.shift() as Frame);
  }
}
