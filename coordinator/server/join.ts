import type { ServerDuplexStream } from '@grpc/grpc-js';
import type { Bye, Packet, ToAgent, ToCoordinator, Welcome } from '../../shared/protocol/messages.js';
import { FrameStream } from '../../shared/wire/frame-stream.js';
import { type Frame, PacketReader } from '../../shared/wire/frames.js';
import type { AgentLink, AgentRecord } from '../scheduler/agent-record.js';
import type { Scheduler } from '../scheduler/scheduler.js';

/** The coordinator's end of one agent's stream. */
export class JoinStream implements AgentLink {
  readonly local = false;
  private readonly call: ServerDuplexStream<Frame, Frame>;
  private readonly scheduler: Scheduler;
  private readonly out: FrameStream<ToAgent>;
  private readonly packets = new PacketReader<ToCoordinator>();
  private readonly onGreeted: () => void;
  private agent: AgentRecord | undefined;
  private closed = false;

  constructor(call: ServerDuplexStream<Frame, Frame>, scheduler: Scheduler, onGreeted: () => void) {
    this.call = call;
    this.scheduler = scheduler;
    this.onGreeted = onGreeted;
    this.out = new FrameStream(call);
    call.on('data', (frame: Frame) => this.read(frame));
    for (const ending of ['end', 'cancelled', 'error']) call.on(ending, () => this.close());
  }

  welcome(welcome: Welcome): void {
    this.out.sendNow({ welcome });
  }

  send(packet: Packet<ToAgent>): void {
    this.out.send(packet);
  }

  hurry(urgentCancels: number[]): void {
    if (this.out.backlogged) this.out.sendNow({ urgentCancels });
  }

  close(bye?: Bye): void {
    if (this.closed) return;
    this.closed = true;
    if (bye) this.out.sendNow({ bye });
    this.out.stop();
    this.call.end();
    if (this.agent) this.scheduler.fleet.cut(this.agent, this);
  }

  private read(frame: Frame): void {
    const { agent, scheduler } = this;
    if (this.closed || agent?.state === 'gone') return;
    if (!agent) {
      this.agent = frame.hello ? scheduler.greet(frame.hello, this) : undefined;
      return this.agent ? this.onGreeted() : this.close();
    }
    scheduler.fleet.heard(agent);
    if (frame.ping) return this.out.sendNow({ pong: frame.ping });
    let packet: Packet<ToCoordinator> | undefined;
    try {
      packet = this.packets.read(frame);
    } catch {
      // It would only send the same again.
      return scheduler.fleet.remove(agent, 'lost');
    }
    if (packet) scheduler.receive(agent, packet);
  }
}
