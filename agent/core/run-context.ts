import type { Labels } from '../../shared/identity.js';
import type { Replay, Run } from '../../shared/protocol/messages.js';
import type { AttemptRecord } from './attempt-record.js';
import type { Staging } from './files/staging.js';
import type { Host } from './host.js';
import type { Outbox } from './outbox.js';
import type { Pacing } from './pacing.js';
import type { SharedMachine } from './share.js';
import type { Tenancy } from './tenancy.js';

export interface AgentSettings {
  readonly name: string;
  readonly host: string;
  readonly labels: Labels;
  /** The same for all the pools that this process serves. */
  readonly sharing: SharedMachine;
  /** How long a run's workers are kept without a coordinator. */
  readonly graceMs: number;
}

/** What all the workers of one run on one agent have in common. */
export interface RunContext {
  readonly host: Host;
  readonly agent: AgentSettings;
  readonly membership: string;
  readonly run: Run;
  readonly outbox: Outbox;
  readonly pacing: Pacing;
  readonly tenancy: Tenancy;
  readonly staging: Staging;
  readonly replays: Map<number, Replay>;
  /** How many processes have been started, which numbers them. */
  processes: number;
  /** Takes a task that has not started, to run elsewhere or go back. */
  requeue(record: AttemptRecord): void;
}
