import type { ServerDuplexStream, ServerReadableStream, sendUnaryData } from '@grpc/grpc-js';
import {
  type Bye,
  type Hello,
  type Packet,
  PROTOCOL,
  type ToAgent,
  type ToCoordinator,
  type Welcome,
} from '../../shared/protocol/messages.js';
import { FrameStream } from '../../shared/wire/frame-stream.js';
import { type Frame, PacketReader } from '../../shared/wire/frames.js';
import type { AgentLink, AgentRecord } from '../scheduler/agent-record.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import type { Pools } from './pools.js';

type JoinCall = ServerDuplexStream<Frame, Frame>;
type SendCall = ServerReadableStream<Frame, object>;

/** The handlers of Join and Send. Two calls that open with the same Hello make one link. */
export function linkHandlers(pools: Pools): {
  Join(call: JoinCall): void;
  Send(call: SendCall, reply: sendUnaryData<object>): void;
} {
  const halves = new Map<string, StreamPair>();
  const pair = (call: JoinCall | SendCall, end: () => void, take: (link: StreamPair) => void): void => {
    let link: StreamPair | undefined;
    let key = '';
    for (const ending of ['end', 'cancelled', 'error']) {
      call.on(ending, () => {
        if (halves.get(key) === link) halves.delete(key);
        if (link) link.close();
        else end();
      });
    }
    call.once('data', ({ hello, pool = '' }: Frame) => {
      if (!hello) return end();
      key = `${hello.agentId} ${hello.attempt}`;
      link = halves.get(key) ?? new StreamPair(pools, pool, hello);
      if (!halves.delete(key)) halves.set(key, link);
      take(link);
    });
  };
  return {
    Join: (call) =>
      pair(
        call,
        () => call.end(),
        (link) => link.takeJoin(call),
      ),
    Send: (call, reply) => {
      const end = (): void => reply(null, {});
      pair(call, end, (link) => link.takeSend(call, end));
    },
  };
}

/** The coordinator's end of one agent's link to one pool. */
class StreamPair implements AgentLink {
  readonly local = false;
  private readonly pools: Pools;
  private readonly pool: string;
  private readonly hello: Hello;
  private readonly packets = new PacketReader<ToCoordinator>();
  private readonly endings: (() => void)[] = [];
  private out: FrameStream<ToAgent> | undefined;
  private member: { readonly agent: AgentRecord; readonly scheduler: Scheduler } | undefined;
  private closed = false;

  constructor(pools: Pools, pool: string, hello: Hello) {
    this.pools = pools;
    this.pool = pool;
    this.hello = hello;
  }

  takeJoin(call: JoinCall): void {
    this.out = new FrameStream(call);
    this.take(() => call.end());
  }

  takeSend(call: SendCall, end: () => void): void {
    call.on('data', (frame: Frame) => this.read(frame));
    this.take(end);
  }

  welcome(welcome: Welcome): void {
    this.out?.sendNow({ welcome, pools: this.pools.list() });
    this.pools.watchers.add(this.tellPools);
  }

  send(packet: Packet<ToAgent>): void {
    this.out?.send(packet);
  }

  hurry(urgentCancels: number[]): void {
    if (this.out?.backlogged) this.out.sendNow({ urgentCancels });
  }

  close(bye?: Bye): void {
    if (this.closed) return;
    this.closed = true;
    this.pools.watchers.delete(this.tellPools);
    if (bye) this.out?.sendNow({ bye, pools: this.pools.list() });
    this.out?.stop();
    for (const end of this.endings) end();
    this.member?.scheduler.fleet.cut(this.member.agent, this);
  }

  private readonly tellPools = (): void => this.out?.sendNow({ pools: this.pools.list() });

  private take(end: () => void): void {
    if (this.closed) return end();
    this.endings.push(end);
    // Another version may open no Send, and has to be told all the same.
    if (this.out && (this.endings.length === 2 || this.hello.protocol !== PROTOCOL)) this.greet();
  }

  private greet(): void {
    const pool = this.pools.find(this.hello.protocol === PROTOCOL ? this.pool : '');
    if (!pool)
      return this.close({
        cause: 'refused',
        detail: `The program has no pool ${JSON.stringify(this.pool)} now.`,
      });
    const { scheduler } = pool;
    const agent = scheduler.greet(this.hello, this);
    if (!agent) return this.close();
    this.member = { agent, scheduler };
    pool.onGreeted();
  }

  private read(frame: Frame): void {
    if (this.closed || !this.member || this.member.agent.state === 'gone') return;
    const { agent, scheduler } = this.member;
    scheduler.fleet.heard(agent);
    if (frame.ping) return this.out?.sendNow({ pong: frame.ping });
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
