// Who is charged for what, and whether a job gets another attempt.
import type { WorkerInfo } from '../../shared/identity.js';
import { Outcome, type Report } from '../../shared/protocol/tasks.js';
import type { Fault } from './effects.js';
import type { Job } from './job.js';

const MAX_BACKOFF_MS = 60_000;

/** Another attempt after this many milliseconds, or the end. */
export type Verdict = number | Fault;

function setbacksOf(job: Job): NonNullable<Job['setbacks']> {
  job.setbacks ??= { failures: 0, crashes: 0, isolation: 'none', retryAt: 0 };
  return job.setbacks;
}

function afterFailure(job: Job, fault: Fault): Verdict {
  const { retries, retryDelayMs } = job.policy;
  if (retries === 0) return fault;
  const failures = ++setbacksOf(job).failures;
  if (failures > retries) return fault;
  return Math.min(retryDelayMs * 2 ** Math.min(failures - 1, 30), Math.max(retryDelayMs, MAX_BACKOFF_MS));
}

/**
 * Every death counts against each job that may have been running, but a job fails only for one that was
 * certainly its own. So a killer gets no more than its `crashRetries`, and its neighbours come to no harm.
 */
function afterDeath(job: Job, fault: Fault, certain: boolean): Verdict {
  const setbacks = setbacksOf(job);
  const { crashRetries } = job.policy;
  setbacks.crashes++;
  // One that was meant to run alone, and could not, has had the benefit of the doubt.
  const blamed =
    certain || (fault.kind === 'lost' ? setbacks.isolation === 'waived' : setbacks.isolation !== 'none');
  if (job.spec.atMostOnce || job.spec.pinned || (blamed && setbacks.crashes > crashRetries)) return fault;
  // A whole agent for one task is costly, so only the last attempt gets one.
  if (fault.kind === 'lost' && setbacks.crashes >= crashRetries) setbacks.isolation = 'agent';
  else if (fault.kind === 'crashed' && setbacks.isolation === 'none') setbacks.isolation = 'worker';
  return 0;
}

/** Lets a suspect share an agent after all. */
export function waiveIsolation(job: Job): void {
  setbacksOf(job).isolation = 'waived';
}

/** For an attempt that its agent reports as anything but a success. */
export function judgeReport(
  job: Job,
  { outcome, payload, durationMs }: Report,
  worker: WorkerInfo | undefined,
): Verdict {
  const where = { worker, durationMs };
  const died = (): Fault => ({ kind: 'crashed', reason: `lost its worker: ${payload.toString()}`, ...where });
  switch (outcome) {
    case Outcome.Threw:
    case Outcome.ThrewInPart: {
      const inPart = outcome === Outcome.ThrewInPart;
      return afterFailure(job, { kind: 'thrown', reason: 'threw', cause: payload, inPart, ...where });
    }
    case Outcome.TimedOut:
      return afterFailure(job, {
        kind: 'timeout',
        reason: `timed out after ${job.spec.timeoutMs} ms`,
        ...where,
      });
    case Outcome.Unsendable:
      return { kind: 'encoding', reason: `failed: ${payload.toString()}`, ...where };
    case Outcome.UnknownName:
      return { kind: 'thrown', reason: payload.toString(), ...where };
    case Outcome.Crashed:
    case Outcome.Suspected:
      return afterDeath(job, died(), outcome === Outcome.Crashed);
    case Outcome.Interrupted:
      return job.spec.atMostOnce ? died() : 0;
    default:
      return 0;
  }
}

/** For an attempt on an agent that was lost. `alone` is whether the agent held no other. */
export function judgeLoss(job: Job, agent: string, alone: boolean): Verdict {
  return afterDeath(
    job,
    { kind: 'lost', reason: `was lost with agent ${agent}`, worker: job.placedOn?.info },
    alone,
  );
}
