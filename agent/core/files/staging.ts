import type { Entry } from '../../../shared/files/entry.js';
import type { Described } from '../../../shared/protocol/messages.js';
import type { Host } from '../host.js';
import { Fetches, type Queues } from './fetches.js';
import { Sends } from './sends.js';
import { SetupFiles } from './setup-files.js';

/** The files of one run on one agent: those on their way in, those on their way out, and those that stay. */
export class Staging {
  readonly fetches: Fetches;
  readonly sends: Sends;
  readonly setup: SetupFiles;

  constructor(host: Host, queues: Queues) {
    this.fetches = new Fetches(host, queues);
    this.sends = new Sends(host, queues.outbox);
    this.setup = new SetupFiles(host, queues.outbox);
  }

  described({ ticket, replay, reason, payload }: Described): void {
    const outcome = reason ? { reason, ours: false } : (JSON.parse(payload.toString()) as Entry[]);
    if (ticket > 0) this.fetches.described(ticket, outcome);
    else this.setup.described(replay, outcome);
  }
}
