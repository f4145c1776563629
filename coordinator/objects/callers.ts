import type { Call } from '../../shared/protocol/messages.js';
import type { Answer, Caller } from '../../shared/shared-objects.js';
import type { Peer } from '../scheduler/peer.js';
import type { Registry } from './registry.js';
import { keyOf, Party, Request } from './request.js';

interface Guests {
  /** By `attempt:TICKET` or `process:NUMBER`. */
  readonly parties: Map<string, Party>;
  /** By `PROCESS:CALL`. */
  readonly open: Map<string, Request>;
}

/** Those who use shared objects, in the program and on agents, and what is freed when each ends. */
export class Callers {
  readonly program: Caller;
  private readonly registry: Registry;
  private readonly programParty = new Party(false, () => true);
  private readonly agents = new Map<Peer, Guests>();

  constructor(registry: Registry) {
    const party = this.programParty;
    this.registry = registry;
    this.program = {
      call: (ref, operation, payload) => {
        let request: Request;
        const answer = new Promise<Answer>((resolve) => {
          request = new Request(party, ref, operation, payload, (status, payload) =>
            resolve({ status, payload }),
          );
          registry.perform(request);
        });
        return { answer, withdraw: () => registry.withdraw(request) };
      },
    };
  }

  get programWaits(): boolean {
    return this.programParty.waits.size > 0;
  }

  /** `known` is whether the call's ticket is one of this coordinator's. */
  call(
    peer: Peer,
    { process, call, ticket, kind, name, size, operation, payload }: Call,
    known: boolean,
  ): void {
    const guests = this.agents.get(peer) ?? {
      parties: new Map<string, Party>(),
      open: new Map<string, Request>(),
    };
    this.agents.set(peer, guests);
    const ref = { kind, name, size };
    // A task may give back what its worker took in `setup`.
    const ofProcess =
      ticket === 0 ||
      (operation === 'release' &&
        guests.parties.get(`process:${process}`)?.leases.has(keyOf(ref)) &&
        !guests.parties.get(`attempt:${ticket}`)?.leases.has(keyOf(ref)));
    const who = ofProcess ? `process:${process}` : `attempt:${ticket}`;
    const party = guests.parties.get(who) ?? new Party(!ofProcess, () => peer.link !== undefined);
    guests.parties.set(who, party);

    const request = new Request(party, ref, operation, payload, (status, payload) => {
      guests.open.delete(`${process}:${call}`);
      if (peer.state !== 'gone') peer.send({ type: 'reply', process, call, status, payload });
    });
    guests.open.set(`${process}:${call}`, request);
    if (known || ticket === 0) this.registry.perform(request);
    else request.answer('refused', 'its coordinator is gone');
  }

  withdraw(peer: Peer, process: number, call: number): void {
    const request = this.agents.get(peer)?.open.get(`${process}:${call}`);
    if (request) this.registry.withdraw(request);
  }

  attemptEnded(peer: Peer, ticket: number): void {
    this.dismiss(peer, `attempt:${ticket}`);
  }

  processEnded(peer: Peer, process: number): void {
    this.dismiss(peer, `process:${process}`);
  }

  agentGone(peer: Peer): void {
    for (const party of this.agents.get(peer)?.parties.values() ?? []) this.registry.dismiss(party);
    this.agents.delete(peer);
  }

  private dismiss(peer: Peer, who: string): void {
    const parties = this.agents.get(peer)?.parties;
    const party = parties?.get(who);
    if (party) this.registry.dismiss(party);
    parties?.delete(who);
  }
}
