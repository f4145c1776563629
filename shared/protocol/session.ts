import { recycle } from '../spare-memory.js';
import { MESSAGE_BYTES, type Packet, type ToAgent, type ToCoordinator, weightOf } from './messages.js';

/** One connection: delivers packets in order until it is cut. */
export interface Link<Out> {
  /** The other end gets copies of the payloads, and not these very bytes. */
  readonly copies?: boolean;
  send(packet: Packet<Out>): void;
}

/** Makes messages arrive exactly once and in order over a series of links. Does no I/O. */
export class Session<In extends ToAgent | ToCoordinator, Out extends ToAgent | ToCoordinator> {
  /** How many messages have come in. */
  received = 0;
  /** The weight of the messages that the other end has not acknowledged. */
  backlogBytes = 0;
  private link: Link<Out> | undefined;
  private readonly outbox: { message: Out; weight: number }[] = [];
  /** Counts of outgoing messages: acknowledged, and given to the present link. */
  private forgotten = 0;
  private transmitted = 0;
  /** Counts of outgoing messages past which nothing may be sent yet, oldest first. */
  private readonly barriers: number[] = [];
  private confirmed = 0;
  private bytesSinceAck = 0;
  private ackIsDue = false;

  get connected(): boolean {
    return this.link !== undefined;
  }

  get copies(): boolean {
    return this.link?.copies === true;
  }

  /** How many messages have been free to go out. */
  get sent(): number {
    return this.barriers[0] ?? this.forgotten + this.outbox.length;
  }

  /** Continues on a new link, after the messages that the other end says it has. */
  attach(link: Link<Out>, receivedByPeer: number): void {
    this.link = link;
    this.transmitted = receivedByPeer;
    this.ackIsDue = true;
  }

  detach(): void {
    this.link = undefined;
  }

  send(message: Out): void {
    const weight = weightOf(message);
    this.outbox.push({ message, weight });
    this.backlogBytes += weight;
  }

  /** Keeps back whatever is sent from now on, until the matching `release`. */
  hold(): void {
    this.barriers.push(this.forgotten + this.outbox.length);
  }

  release(): void {
    this.barriers.shift();
  }

  /** Takes a packet in. The caller handles its messages, and then calls `confirm`. */
  receive(packet: Packet<In>): void {
    this.received += packet.messages.length;
    for (const message of packet.messages) this.bytesSinceAck += weightOf(message);
    if (packet.ack <= this.forgotten) return;
    for (const { message, weight } of this.outbox.splice(0, packet.ack - this.forgotten)) {
      this.backlogBytes -= weight;
      if (message.type === 'reports' && this.copies)
        for (const { payload } of message.reports) recycle(payload);
    }
    this.forgotten = packet.ack;
  }

  /** Lets the other end forget its first `count` messages. */
  confirm(count: number): void {
    this.confirmed = count;
    // Acknowledgements ride on other packets, unless waiting for one would tie up much memory.
    if (this.bytesSinceAck < MESSAGE_BYTES) return;
    this.ackIsDue = true;
    if (count === this.received) this.bytesSinceAck = 0;
  }

  unacknowledged(): Out[] {
    return this.outbox.map(({ message }) => message);
  }

  /** Gives the link all that may go. As a `heartbeat`, sends a packet even if that is nothing. */
  flush(heartbeat = false): void {
    const { link, outbox } = this;
    if (!link) return;
    const end = this.sent - this.forgotten;
    let next = this.transmitted - this.forgotten;
    if (next >= end && !heartbeat && !this.ackIsDue) return;
    this.ackIsDue = false;
    if (this.confirmed === this.received) this.bytesSinceAck = 0;
    do {
      const messages: Out[] = [];
      for (let bytes = 0; next < end && bytes < MESSAGE_BYTES; next++) {
        const { message, weight } = outbox[next] as { message: Out; weight: number };
        messages.push(message);
        bytes += weight;
      }
      this.transmitted += messages.length;
      link.send({ ack: this.confirmed, messages });
    } while (next < end);
  }
}
