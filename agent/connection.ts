import type { Client, StatusObject } from '@grpc/grpc-js';
import { monotonicMs } from '../shared/clock.js';
import {
  type Bye,
  heartbeatMs,
  type ToAgent,
  type ToCoordinator,
  type Welcome,
} from '../shared/protocol/messages.js';
import { messageOf } from '../shared/usage-error.js';
import { FrameStream } from '../shared/wire/frame-stream.js';
import { type Frame, PacketReader, type PoolList } from '../shared/wire/frames.js';
import { service } from '../shared/wire/service.js';
import type { Agent, Arrival } from './core/agent.js';

/** How a connection ended: with the coordinator's goodbye, or for the reason in `details`. */
export type Ending =
  { readonly bye: Bye; readonly pools: PoolList | undefined } | { readonly details: string };

export interface ConnectionOptions {
  readonly agent: Agent;
  /** The name of the pool to join, or '' for the first. */
  readonly pool: string;
  /** One for each direction. */
  readonly clients: readonly [down: Client, up: Client];
  readonly handshakeMs: number;
  readonly onArrival: (arrival: Arrival) => void;
  /** Called after the Welcome that it came with has taken effect. */
  readonly onPools: (pools: PoolList) => void;
}

const PINGS = 5;
const MAX_ROUND_TRIP_MS = 500;

/** One attempt of an agent to reach its pool, and the pair of streams that comes of it. */
export class Connection {
  readonly ended: Promise<Ending>;
  private readonly options: ConnectionOptions;
  private readonly agent: Agent;
  private readonly out: FrameStream<ToCoordinator>;
  private readonly packets = new PacketReader<ToAgent>();
  private resolve: ((ending: Ending) => void) | undefined;
  private timer: NodeJS.Timeout;
  private silentBeats = 0;
  private pongs = 0;
  private roundTripMs = MAX_ROUND_TRIP_MS;

  constructor(options: ConnectionOptions) {
    const { agent, pool, clients, handshakeMs } = options;
    const { Join, Send } = service;
    this.options = options;
    this.agent = agent;
    this.ended = new Promise((resolve) => {
      this.resolve = resolve;
    });
    this.timer = setTimeout(() => this.close({ details: 'it does not answer' }), handshakeMs);

    let upFailure: string | undefined;
    const down = clients[0].makeBidiStreamRequest(Join.path, Join.requestSerialize, Join.responseDeserialize);
    const up = clients[1].makeClientStreamRequest(
      Send.path,
      Send.requestSerialize,
      Send.responseDeserialize,
      (error) => {
        // A goodbye may still be on its way, so it is left to the coordinator to end the other stream.
        upFailure = error?.details;
        down.end();
      },
    );
    down.on('data', (frame: Frame) => this.read(frame));
    // The status follows every error. It can overtake the last frames, so let those be read first.
    down.on('error', () => {});
    down.on('status', ({ code, details }: StatusObject) =>
      setImmediate(() => this.close({ details: code === 0 ? (upFailure ?? 'it hung up') : details })),
    );
    const greeting = { hello: agent.hello(), pool };
    down.write(greeting);
    this.out = new FrameStream(up);
    this.out.sendNow(greeting);
  }

  close(ending: Ending): void {
    if (!this.resolve) return;
    this.resolve(ending);
    this.resolve = undefined;
    clearTimeout(this.timer);
    this.out.stop();
    for (const client of this.options.clients) client.close();
    this.agent.cut();
  }

  private read(frame: Frame): void {
    if (!this.resolve) return;
    this.silentBeats = 0;
    if (frame.bye) return this.close({ bye: frame.bye, pools: frame.pools ?? undefined });
    if (frame.welcome) this.open(frame.welcome);
    if (frame.pools) return this.options.onPools(frame.pools);
    if (frame.pong) return this.measure(frame.pong);
    if (frame.urgentCancels?.length) return this.agent.cancelNow(frame.urgentCancels);
    let packet: ReturnType<typeof this.packets.read>;
    try {
      packet = this.packets.read(frame);
    } catch (error) {
      return this.close({ details: `it sent a malformed packet (${messageOf(error)})` });
    }
    if (packet) this.agent.receive(packet);
  }

  private open(welcome: Welcome): void {
    clearTimeout(this.timer);
    const arrival = this.agent.welcomed(welcome, this.out);
    if (arrival === 'declined')
      return this.close({ details: 'it offered a session that this agent does not take' });
    this.options.onArrival(arrival);
    this.out.sendNow({ ping: monotonicMs() });
    // Gives up on a silent stream well before the coordinator gives up on the agent, to try a fresh one.
    // Counting beats, not time, keeps a pause of this process from passing for the coordinator's silence.
    const beatMs = heartbeatMs(welcome.agentTimeoutMs);
    this.timer = setInterval(() => {
      if (++this.silentBeats * beatMs > welcome.agentTimeoutMs * 0.4)
        this.close({ details: 'it has gone silent, or the link is too slow for its agentTimeoutMs' });
    }, beatMs);
  }

  /** Takes the best of a few pings, since the others also measure how busy each end was. */
  private measure(sentAt: number): void {
    this.roundTripMs = Math.min(this.roundTripMs, monotonicMs() - sentAt);
    this.agent.measuredRoundTrip(this.roundTripMs);
    if (++this.pongs < PINGS) this.out.sendNow({ ping: monotonicMs() });
  }
}
