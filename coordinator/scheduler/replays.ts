import type { Labels } from '../../shared/identity.js';
import type { Replay } from '../../shared/protocol/messages.js';
import type { Fleet } from './fleet.js';
import { satisfies } from './job.js';
import type { Peer, WorkerRecord } from './peer.js';

type Standing = Omit<Replay, 'type' | 'covered'> & { readonly requires: Labels | undefined };

/** Who gets a broadcast now, and the broadcasts that later workers have to catch up on. */
export class Replays {
  private readonly fleet: Fleet;
  private readonly standing = new Map<number, Standing>();

  constructor(fleet: Fleet) {
    this.fleet = fleet;
  }

  /** Failed workers are left out, unless there are no others: then the broadcast is to fail for their reason. */
  audience(requires: Labels | undefined): WorkerRecord[] {
    const peers = [...this.fleet.peers.values()];
    const all = peers.flatMap((peer) =>
      peer.state === 'serving' && satisfies(peer.hello.labels, requires) ? peer.workers : [],
    );
    const usable = all.filter(({ state }) => state !== 'failed');
    return usable.length > 0 ? usable : all;
  }

  /** For every worker but the present audience. */
  add(replay: Standing): void {
    this.standing.set(replay.id, replay);
    for (const peer of this.fleet.peers.values()) this.tell(peer, replay);
  }

  forget(id: number): void {
    if (!this.standing.delete(id)) return;
    for (const peer of this.fleet.peers.values()) peer.send({ type: 'forget', id });
  }

  catchUp(peer: Peer): void {
    for (const replay of this.standing.values()) this.tell(peer, replay);
  }

  private tell(peer: Peer, { requires, ...replay }: Standing): void {
    if (!satisfies(peer.hello.labels, requires)) return;
    const covered = peer.workers.map(({ generation, state }) =>
      state === 'failed' ? generation - 1 : generation,
    );
    peer.send({ type: 'replay', ...replay, covered });
  }
}
