// Who runs what: which worker gets which tasks, how many the agent asks for, and which it gives back.
import type { PriorityQueue } from '../../shared/priority-queue.js';
import { type Capacity, MESSAGE_BYTES } from '../../shared/protocol/messages.js';
import type { AttemptRecord } from './attempt-record.js';
import type { RetryQueues } from './retry-queues.js';
import type { RunContext } from './run-context.js';
import type { Slot } from './slot.js';
import type { Worker } from './worker.js';
import type { Workload } from './workload.js';

export const NO_CAPACITY: Capacity = { type: 'capacity', lanes: 0, coldLanes: 0, window: 0 };

/** An agent asks for a task in place of each retry that waits for a busy worker, up to this many. */
const MAX_WAITING_RETRIES = 256;
const NONE: readonly number[] = [];

function roomIn(slot: Slot): number {
  return slot.worker?.serving ? slot.worker.workload.room : 0;
}

function workloadOf(slot: Slot): Workload {
  return slot.worker?.workload as Workload;
}

/** Starts up to `limit` tasks from `queue` on the slot's worker. Returns whether there were any. */
function startBatch(
  context: RunContext,
  slot: Slot,
  queue: PriorityQueue<AttemptRecord>,
  limit: number,
  now: number,
): boolean {
  const workload = workloadOf(slot);
  const serial = context.run.concurrency === 1;
  const { allowance } = slot;
  const batch: AttemptRecord[] = [];
  for (let bytes = 0; batch.length < limit && bytes < MESSAGE_BYTES; ) {
    const record = queue.peek();
    if (!record || record.fetching) break;
    const { spec, alone, overtime, args } = record.attempt;
    if (!overtime && batch.length >= allowance) break;
    // A crash is charged to the first unreported task of a batch, even in the instant before it starts.
    if (serial ? spec.atMostOnce && batch.length > 0 : alone && (batch.length > 0 || !workload.quiet)) break;
    if (batch.length === 0 && !context.tenancy.takeCores(slot.worker as Worker, now)) break;
    batch.push(record);
    queue.pop();
    bytes += args.length;
    if (alone && !serial) break;
  }
  if (batch.length > 0) workload.start(batch, now);
  return batch.length > 0;
}

function takesUnplaced(slot: Slot): boolean {
  return (
    slot.state === 'ready' &&
    slot.own.size === 0 &&
    !slot.streaks.asideFor &&
    roomIn(slot) > 0 &&
    slot.allowance > 0
  );
}

/** Gives each worker that has room an even share of the queue. Returns whether any started. */
function spread(
  context: RunContext,
  slots: readonly Slot[],
  queue: PriorityQueue<AttemptRecord>,
  avoid: readonly number[],
  now: number,
): boolean {
  const before = queue.size;
  for (let progress = true; progress && queue.size > 0; ) {
    progress = false;
    const free = slots.filter((slot) => !avoid.includes(slot.index) && takesUnplaced(slot));
    free.sort((a, b) => workloadOf(a).tasks.length - workloadOf(b).tasks.length);
    for (const [index, slot] of free.entries()) {
      const share = Math.ceil(queue.size / (free.length - index));
      if (startBatch(context, slot, queue, Math.min(share, roomIn(slot)), now)) progress = true;
    }
  }
  return queue.size < before;
}

/** Fills free lanes: with parents that can go on, then a worker's own tasks, then retries, then other unplaced tasks. */
export function handOut(
  context: RunContext,
  slots: readonly Slot[],
  queue: PriorityQueue<AttemptRecord>,
  retries: RetryQueues,
  now: number,
): void {
  for (const slot of slots) {
    if (slot.worker?.workload.waiters.due.size) slot.worker.resumeWaiters(now);
    while (slot.own.size > 0 && startBatch(context, slot, slot.own, roomIn(slot), now));
  }
  for (const group of retries.groups.values())
    if (spread(context, slots, group.queue, group.avoid, now)) group.movedAt = now;
  spread(context, slots, queue, NONE, now);
}

function isStartable({ state, streaks }: Slot): boolean {
  return state === 'lazy' && !streaks.asideFor;
}

/** Starts as many lazy workers as the waiting tasks need. */
export function startLazy(context: RunContext, slots: readonly Slot[], waiting: number): void {
  if (waiting === 0) return;
  let unserved = waiting - slots.filter((slot) => slot.state === 'starting').length * context.run.concurrency;
  for (const slot of slots) {
    if (unserved <= 0) return;
    if (!isStartable(slot)) continue;
    slot.startLazy();
    unserved -= context.run.concurrency;
  }
}

/**
 * Works out the capacity after a hand-out, and gives back what the agent holds far beyond it. `recheckAt` is
 * when a worker will have been on one task for so long that the answer changes.
 */
export function balance(
  context: RunContext,
  slots: readonly Slot[],
  queue: PriorityQueue<AttemptRecord>,
  waitingRetries: number,
  now: number,
): { capacity: Capacity; recheckAt: number } {
  const { run, pacing, outbox, staging } = context;
  const { share } = context.tenancy;
  let spareCores = share.spareCores();
  let lanes = 0;
  let coldLanes = 0;
  let early = 0;
  let recheckAt = Infinity;
  for (const slot of slots) {
    const { asideFor } = slot.streaks;
    if (!asideFor && (slot.state === 'lazy' ? share.hasRoom() : run.lazy && slot.state === 'starting'))
      coldLanes += run.concurrency;
    const slotLanes = slot.lanes;
    if (slotLanes === 0) continue;
    const workload = workloadOf(slot);
    // The coordinator serves cold lanes last, so a worker without a core gets what no free one takes.
    const hasCores = workload.idle ? spareCores-- > 0 : !context.tenancy.refused;
    const warmLanes = hasCores ? slotLanes : workload.unplaced;
    lanes += warmLanes;
    coldLanes += slotLanes - warmLanes;
    const stalledAt = workload.idle ? Infinity : workload.progressAt + pacing.stallMs;
    if (now >= stalledAt || slot.own.size > 0 || asideFor) continue;
    const askAt = workload.idle ? Infinity : workload.progressAt + pacing.askAfterMs;
    if (now < askAt) recheckAt = Math.min(recheckAt, askAt);
    early += Math.min(
      Math.max(pacing.earlyTasks(slotLanes), Number(now >= askAt)) +
        staging.fetches.earlyTasks(slotLanes, pacing.meanMs),
      Math.max(0, slot.allowance + workload.tasks.length - slotLanes),
    );
    recheckAt = Math.min(recheckAt, stalledAt);
  }

  // Only a waiting task makes other pools give way.
  if (lanes + coldLanes === 0 && !share.holdsRoom && slots.some(isStartable)) coldLanes = 1;
  // A suspect needs an empty worker, which it only gets if nothing else is let in meanwhile.
  const suspectWaits = run.concurrency > 1 && lanes > 0 && queue.peek()?.attempt.alone === true;
  if (suspectWaits || outbox.congested) {
    outbox.giveBack(queue.extract((record) => !(suspectWaits && record.attempt.alone)));
    return { capacity: NO_CAPACITY, recheckAt: Infinity };
  }
  // Twice, so that the jitter of the estimate moves nothing.
  if (queue.size > 2 * early + coldLanes) {
    let kept = 0;
    outbox.giveBack(queue.extract(() => ++kept > early + coldLanes));
  }
  lanes += staging.sends.extraLanes(lanes);
  const window = lanes + coldLanes + early + Math.min(waitingRetries, MAX_WAITING_RETRIES);
  return { capacity: { type: 'capacity', lanes, coldLanes, window }, recheckAt };
}
