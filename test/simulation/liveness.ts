import type { Fleet } from '../../coordinator/scheduler/fleet.js';
import type { Peer } from '../../coordinator/scheduler/peer.js';
import { heartbeatMs } from '../../shared/protocol/messages.js';
import type { FakeMachine } from './machine.js';
import type { Simulation } from './simulation.js';
import { demand } from './violation.js';

/** A loss excuses reruns, so this checks that one coordinator declares each neither too early nor too late. */
export class Liveness {
  blockedMs = 0;
  private readonly contacts = new Map<Peer, { machine: FakeMachine; at: number }>();
  /** The agents of the last incarnation that have not returned. */
  private readonly awaited: Set<string>;

  constructor(
    private readonly sim: Simulation,
    roster: readonly string[],
  ) {
    this.awaited = new Set(roster);
  }

  heard(peer: Peer, machine: FakeMachine): void {
    this.contacts.set(peer, { machine, at: this.sim.timeline.now });
  }

  returned(peer: Peer): void {
    this.awaited.delete(peer.hello.agentId);
  }

  /** Whether the agent lives, and still counts itself a member. */
  isThere(peer: Peer): boolean {
    const machine = this.contacts.get(peer)?.machine;
    return peer.local || (!machine?.loop.dead && machine?.agent.current?.welcome.session === peer.sessionId);
  }

  declaredLost(peer: Peer): void {
    const { audit, timeline, scenario } = this.sim;
    const { machine, at = 0 } = this.contacts.get(peer) ?? {};
    const silent = timeline.now - at >= scenario.agentTimeoutMs - heartbeatMs(scenario.agentTimeoutMs) - 2;
    demand(!this.isThere(peer) || (machine?.troubled && silent), 'no false loss', () => peer.hello.name);
    audit.lose(peer.membership);
  }

  check(fleet: Fleet): void {
    const { audit, timeline, scenario, everyMachine } = this.sim;
    // After a long block every agent gets its whole time anew, and a block is long from 0.3 of that time.
    const excusedMs = this.blockedMs * (1 + 1 / 0.3);
    const limitMs = scenario.agentTimeoutMs + heartbeatMs(scenario.agentTimeoutMs) + excusedMs + 20;
    for (const peer of fleet.peers.values()) {
      const silentMs = timeline.now - (this.contacts.get(peer)?.at ?? timeline.now);
      demand(
        silentMs <= limitMs,
        'losses are noticed',
        () => `${peer.hello.name} is silent for ${silentMs} ms`,
      );
    }
    if (this.awaited.size === 0 || fleet.clock < scenario.agentTimeoutMs) return;
    for (const { name, membership } of everyMachine)
      if ([...this.awaited].some((id) => id.startsWith(`${name}-`))) audit.lose(membership);
    this.awaited.clear();
  }
}
