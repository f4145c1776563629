import type { Client, ClientDuplexStream, StatusObject } from '@grpc/grpc-js';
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
import { type Frame, PacketReader } from '../shared/wire/frames.js';
import { service } from '../shared/wire/service.js';
import type { Agent, Arrival } from './core/agent.js';

/** How a connection ended: with the coordinator's goodbye, or for the reason in `details`. */
export type Ending = { readonly bye: Bye } | { readonly details: string };

const PINGS = 5;
const MAX_ROUND_TRIP_MS = 500;

/** One attempt of an agent to reach its coordinator, and the stream that comes of it. */
export class Connection {
  readonly ended: Promise<Ending>;
  private readonly agent: Agent;
  private readonly client: Client;
  private readonly call: ClientDuplexStream<Frame, Frame>;
  private readonly out: FrameStream<ToCoordinator>;
  private readonly packets = new PacketReader<ToAgent>();
  private readonly onArrival: (arrival: Arrival) => void;
  private resolve: ((ending: Ending) => void) | undefined;
  private timer: NodeJS.Timeout;
  private silentBeats = 0;
  private pongs = 0;
  private roundTripMs = MAX_ROUND_TRIP_MS;

  constructor(agent: Agent, client: Client, handshakeMs: number, onArrival: (arrival: Arrival) => void) {
    const { path, requestSerialize, responseDeserialize } = service.Join;
    this.agent = agent;
    this.client = client;
    this.onArrival = onArrival;
    this.ended = new Promise((resolve) => {
      this.resolve = resolve;
    });
    this.call = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
    this.out = new FrameStream(this.call);
    this.timer = setTimeout(() => this.close({ details: 'it does not answer' }), handshakeMs);
    this.call.on('data', (frame: Frame) => this.read(frame));
    // The status follows every error. It can overtake the last frames, so let those be read first.
    this.call.on('error', () => {});
    this.call.on('status', ({ details }: StatusObject) => setImmediate(() => this.close({ details })));
    this.out.sendNow({ hello: agent.hello() });
  }

  close(ending: Ending): void {
    if (!this.resolve) return;
    this.resolve(ending);
    this.resolve = undefined;
    clearTimeout(this.timer);
    this.out.stop();
    this.call.cancel();
    this.client.close();
    this.agent.cut();
  }

  private read(frame: Frame): void {
    if (!this.resolve) return;
    this.silentBeats = 0;
    if (frame.bye) return this.close({ bye: frame.bye });
    if (frame.welcome) return this.open(frame.welcome);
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
    this.onArrival(arrival);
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
