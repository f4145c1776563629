import type { Capacity } from '../../shared/protocol/messages.js';
import type { AttemptRecord } from './attempt-record.js';
import type { Outbox } from './outbox.js';
import type { Slot } from './slot.js';

/** Tells the coordinator of one session how many tasks the agent wants, whenever that changes. */
export class CapacityReporter {
  private told: Capacity | undefined;
  /** Tasks that hold leases from a dead coordinator, or that may be sent again. New tasks wait for their end. */
  private stale: readonly AttemptRecord[];

  /** `inherited` are the tasks that the agent has from earlier sessions. */
  constructor(inherited: readonly AttemptRecord[] = []) {
    this.stale = inherited.filter((record) => record.claims > 0 || record.stop === 'cancelled');
  }

  tell(capacity: Capacity, slots: readonly Slot[], outbox: Outbox): void {
    if (this.stale.length > 0) {
      if (this.stale.some((record) => slots.some(({ worker }) => worker?.workload.records.includes(record))))
        return;
      this.stale = [];
    }
    const { told } = this;
    if (
      told?.lanes === capacity.lanes &&
      told.coldLanes === capacity.coldLanes &&
      told.window === capacity.window
    )
      return;
    this.told = capacity;
    outbox.send(capacity);
  }
}
