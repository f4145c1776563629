import type { TaskError } from '../../api/task-error.js';
import type { Fault, Succeeded } from '../../scheduler/effects.js';
import type { Job } from '../../scheduler/job.js';
import { CANCELLED, type Owner } from '../delivery/owner.js';
import type { Plan } from '../options/plan.js';
import { TaskBase } from './task.js';

/** The task of one call. */
export class Single<Result> extends TaskBase<Result> implements Owner {
  private job: Job | undefined = undefined;

  /** Returns the size of the arguments. `identity` replaces them as the task's name in the journal. */
  start(plan: Plan, args: readonly unknown[], identity: object | undefined): number {
    const { engine } = this;
    this.job = engine.submit(this.id, plan, engine.pack(plan, args), identity ?? args, this, 0);
    this.heedSignal();
    return this.job.args.length;
  }

  cancel(): boolean {
    return this.job !== undefined && this.engine.cancel(this.job, CANCELLED);
  }

  succeeded({ job, worker, durationMs }: Succeeded, value: unknown): void {
    this.job = undefined;
    if (!this.hooks) return this.settle('succeeded', value);
    this.succeed(
      value as Result,
      () => ({ task: this.engine.delivery.taskInfo(job), worker, durationMs }),
      job.attempts,
    );
  }

  failed(_job: Job, error: TaskError, _fault: Fault): void {
    this.job = undefined;
    this.fail(error);
  }

  protected override overturned(): void {
    const { counts } = this.engine.delivery;
    counts.succeeded--;
    counts.failed++;
  }
}
