import { type Payload, withFiles } from '../../../shared/codec/index.js';
import { entriesIn } from '../../../shared/files/entry.js';
import type { Errand } from '../../pipe.js';
import type { AttemptRecord } from '../attempt-record.js';
import type { WorkerProcess } from '../host.js';
import type { Mover, Trouble } from './mover.js';

/** Moves files for a running task: out for a child that it submits, or in from one that has finished. */
export function runErrand(
  mover: Mover,
  { ticket, call, way, payload }: Errand,
  record: AttemptRecord | undefined,
  process: WorkerProcess,
): void {
  if (!record) return way === 'out' ? mover.discard(payload) : undefined;
  const answer = (outcome: { payload: Payload } | Trouble): void => {
    process.send({ type: 'moved', ticket, call, reason: '', payload: '', ...outcome });
  };
  const release =
    way === 'out'
      ? mover.send(payload, answer)
      : mover.fetch?.(entriesIn(payload), (outcome) =>
          answer(Array.isArray(outcome) ? { payload: withFiles(payload, outcome) } : outcome),
        );
  if (release) (record.releases ??= []).push(release);
  else answer({ payload });
}
