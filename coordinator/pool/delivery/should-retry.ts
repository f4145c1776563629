import { TaskError } from '../../api/task-error.js';
import type { Effect } from '../../scheduler/effects.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import type { Work } from '../work.js';
import { runCallback } from './callback.js';
import type { Delivery } from './delivery.js';
import { callbackFailure } from './owner.js';

/** Calls a task's `shouldRetry`, and gives the scheduler the answer. */
export function askShouldRetry(
  work: Work,
  delivery: Delivery,
  scheduler: Scheduler,
  { task, fault }: Extract<Effect, { type: 'doubt' }>,
): void {
  if (task.state === 'done') return;
  const error = new TaskError(delivery.taskInfo(task), delivery.failureOf(fault), task.attempts);
  let answer: boolean | undefined;
  runCallback(
    work,
    async () => {
      answer = await task.policy.shouldRetry?.(error);
    },
    (thrown) => {
      if (!thrown) return scheduler.decide(task, answer === false ? fault : undefined);
      const failure = callbackFailure('shouldRetry', thrown.error, fault.worker);
      scheduler.decide(task, { kind: failure.kind, reason: failure.reason, failure });
    },
  );
}
