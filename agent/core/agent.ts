import {
  type Hello,
  heartbeatMs,
  type Packet,
  PROTOCOL,
  type ToAgent,
  type ToCoordinator,
  type Welcome,
} from '../../shared/protocol/messages.js';
import type { Link } from '../../shared/protocol/session.js';
import { Dispatcher } from './dispatcher.js';
import type { Host } from './host.js';
import type { AgentSettings } from './run-context.js';

/** How an agent's work went on after a Welcome. */
export type Arrival = 'joined' | 'resumed' | 'adopted' | 'declined';

/** An agent across connections and runs: what it keeps, and for how long. Does no I/O. */
export class Agent {
  current: { welcome: Welcome; readonly dispatcher: Dispatcher; cutAt: number | undefined } | undefined;
  private readonly host: Host;
  private readonly settings: AgentSettings;
  private readonly id: string;
  private readonly once: boolean;
  /** Earlier runs whose workers are still stopping. */
  private former: Dispatcher[] = [];
  private attempts = 0;
  /** The session that the latest Hello asked to resume. */
  private asked = '';
  private heartbeatAt = 0;
  private takesRuns = true;

  /** With `once`, it is finished after its first run. */
  constructor(host: Host, settings: AgentSettings, once: boolean) {
    this.host = host;
    this.settings = settings;
    this.once = once;
    this.id = host.randomId();
  }

  get wantsConnection(): boolean {
    return this.takesRuns || this.current !== undefined;
  }

  get finished(): boolean {
    return !this.wantsConnection && this.former.length === 0;
  }

  hello(): Hello {
    const { name, host, labels } = this.settings;
    this.asked = this.current?.welcome.session ?? '';
    const { received = 0, sent = 0 } = this.current?.dispatcher.outbox.session ?? {};
    return {
      protocol: PROTOCOL,
      name,
      host,
      labels,
      agentId: this.id,
      attempt: ++this.attempts,
      session: this.asked,
      received,
      sent,
    };
  }

  /** Unless it has `declined`, the link is the agent's from now until `cut`. */
  welcomed(welcome: Welcome, link: Link<ToCoordinator>): Arrival {
    // It has given that session up since it asked. Its next Hello will say so.
    if (!this.current && welcome.session === this.asked) return 'declined';
    const arrival = this.arrivalAt(welcome);
    if (arrival === 'joined' || arrival === 'declined') this.abandon();
    if (arrival === 'declined') {
      this.takesRuns = false;
      return arrival;
    }
    const dispatcher = this.current?.dispatcher ?? new Dispatcher(this.host, this.settings);
    if (arrival === 'adopted') dispatcher.rejoin();
    this.current = { welcome, dispatcher, cutAt: undefined };
    dispatcher.outbox.session?.attach(link, welcome.received);
    this.host.wake();
    return arrival;
  }

  receive(packet: Packet<ToAgent>): void {
    const dispatcher = this.current?.dispatcher;
    const session = dispatcher?.outbox.session;
    if (!dispatcher || !session) return;
    session.receive(packet);
    for (const message of packet.messages) dispatcher.receive(message);
    session.confirm(session.received);
    this.host.wake();
  }

  cancelNow(tickets: number[]): void {
    this.current?.dispatcher.receive({ type: 'cancel', tickets });
    this.host.wake();
  }

  measuredRoundTrip(ms: number): void {
    if (this.current) this.current.dispatcher.pacing.roundTripMs = ms;
  }

  cut(): void {
    if (!this.current) return;
    this.current.cutAt ??= this.host.now();
    this.current.dispatcher.outbox.session?.detach();
    this.host.wake();
  }

  /**
   * Nothing listens at the coordinator's address. That could be a proxy between them, but once the agent
   * would count as lost anyway, only a run with a journal has anything to wait for.
   */
  foundPortClosed(): void {
    const { welcome, cutAt } = this.current ?? {};
    if (!welcome || cutAt === undefined || welcome.durable) return;
    if (this.host.now() - cutAt >= welcome.agentTimeoutMs) this.endRun();
  }

  endRun(): void {
    if (this.current && this.once) this.takesRuns = false;
    this.abandon();
  }

  /** Finishes what has started, and then is `finished`. */
  leave(): void {
    this.takesRuns = false;
    this.current?.dispatcher.leave();
    this.host.wake();
  }

  /** Acts on what is due, and returns when to come back. */
  advance(): number {
    const now = this.host.now();
    let next = Infinity;
    for (const dispatcher of this.former) next = Math.min(next, dispatcher.advance(now, false));
    if (this.former.length > 0) this.former = this.former.filter((dispatcher) => !dispatcher.stopped);
    if (!this.current) return next;

    const { welcome, dispatcher, cutAt } = this.current;
    if (dispatcher.tenancy) dispatcher.tenancy.orphaned = now - (cutAt ?? now) >= welcome.agentTimeoutMs;
    next = Math.min(next, dispatcher.advance(now, this.former.length === 0));
    const { session } = dispatcher.outbox;
    if (cutAt === undefined) {
      const heartbeat = now >= this.heartbeatAt;
      if (heartbeat) this.heartbeatAt = now + heartbeatMs(welcome.agentTimeoutMs);
      session?.flush(heartbeat);
      return Math.min(next, this.heartbeatAt);
    }
    const delivered = dispatcher.stopped && !session?.unacknowledged().some(({ type }) => type === 'reports');
    if (dispatcher.ending === 'over' || delivered || now >= cutAt + this.settings.graceMs) this.endRun();
    return Math.min(next, cutAt + this.settings.graceMs);
  }

  private arrivalAt(welcome: Welcome): Arrival {
    const before = this.current?.welcome;
    if (before?.session === welcome.session) return 'resumed';
    const sameRun = before?.run === welcome.run;
    const restarted = sameRun && before.incarnation !== welcome.incarnation;
    if (restarted && before.fingerprint === welcome.fingerprint) return 'adopted';
    return this.takesRuns && (!this.once || !before || sameRun) ? 'joined' : 'declined';
  }

  private abandon(): void {
    if (this.current) {
      this.current.dispatcher.abandon();
      this.former.push(this.current.dispatcher);
    }
    this.current = undefined;
    this.host.wake();
  }
}
