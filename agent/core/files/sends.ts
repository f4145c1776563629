import { bytesIn, entriesIn } from '../../../shared/files/entry.js';
import { Outcome } from '../../../shared/protocol/tasks.js';
import type { Result } from '../../pipe.js';
import type { AttemptRecord } from '../attempt-record.js';
import type { Host } from '../host.js';
import type { Outbox } from '../outbox.js';
import type { Release } from './mover.js';

/** While more than this waits to be sent, workers get ahead of the link by only one result a lane. */
const MAX_BYTES = 256 * 1024 * 1024;
const MAX_RESULTS = 256;

interface Send {
  readonly slot: number;
  readonly bytes: number;
  release: Release | undefined;
}

/** Keeps back the report of a result until the coordinator has its files. Its worker goes on meanwhile. */
export class Sends {
  private readonly host: Host;
  private readonly outbox: Outbox;
  private readonly all = new Map<AttemptRecord, Send>();
  private bytes = 0;

  constructor(host: Host, outbox: Outbox) {
    this.host = host;
    this.outbox = outbox;
  }

  get size(): number {
    return this.all.size;
  }

  get records(): AttemptRecord[] {
    return [...this.all.keys()];
  }

  start(record: AttemptRecord, slot: number, { outcome, durationMs, payload }: Result): void {
    // Its cancel came after the worker had finished.
    if (record.stop === 'cancelled') {
      this.host.mover.discard(payload);
      return this.outbox.report(record, Outcome.Interrupted, slot, durationMs, '');
    }
    const send: Send = { slot, bytes: bytesIn(entriesIn(payload)), release: undefined };
    this.all.set(record, send);
    this.bytes += send.bytes;
    send.release = this.host.mover.send(payload, (sent) => {
      this.end(record, send);
      if ('payload' in sent) this.outbox.report(record, outcome, slot, durationMs, sent.payload);
      else this.outbox.report(record, Outcome.Unsendable, slot, durationMs, sent.reason);
      this.host.wake();
    });
  }

  cancel(matches: (record: AttemptRecord) => boolean): void {
    for (const [record, send] of this.all) {
      if (!matches(record)) continue;
      send.release?.();
      this.end(record, send);
      this.outbox.report(record, Outcome.Interrupted, send.slot, 0, '');
    }
  }

  /** A report names only the slot, so the worker must not be replaced before it. */
  comeFrom(slot: number): boolean {
    for (const send of this.all.values()) if (send.slot === slot) return true;
    return false;
  }

  /** The coordinator counts these attempts as running. This many of them are not to keep the next ones out. */
  extraLanes(lanes: number): number {
    if (this.all.size === 0 || lanes === 0) return 0;
    const placed = this.records.filter(({ attempt }) => attempt.slot >= 0).length;
    return Math.min(this.all.size - placed, this.bytes > MAX_BYTES ? lanes : Math.max(lanes, MAX_RESULTS));
  }

  private end(record: AttemptRecord, { bytes }: Send): void {
    this.all.delete(record);
    this.bytes -= bytes;
  }
}
