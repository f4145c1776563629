import { Fifo } from '../../shared/fifo.js';
import { messageOf } from '../../shared/usage-error.js';
import type { Source } from '../pool/engine.js';
import type { Fault } from '../scheduler/fault.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import { type TaskRecord, taskQueue } from '../scheduler/task-record.js';

const TASKS_AT_ONCE = 32;

/** With a journal, keeps a task from the scheduler until its files are hashed, since its key depends on them. */
export class Intake implements Source {
  private readonly scheduler: Scheduler;
  private readonly queue = taskQueue();
  /** What each task still needs done. */
  private readonly steps = new Map<TaskRecord, () => Promise<void>>();
  /** By affinity key, since the tasks of one start in order. */
  private readonly lines = new Map<string, Fifo<TaskRecord>>();
  private active = 0;

  constructor(scheduler: Scheduler) {
    this.scheduler = scheduler;
  }

  add(task: TaskRecord, step: () => Promise<void>): void {
    const { affinity } = task.policy;
    if (affinity !== undefined && !this.lines.has(affinity)) this.lines.set(affinity, new Fifo());
    this.holdsBack(task);
    this.steps.set(task, step);
    this.queue.push(task);
    this.pump();
  }

  /** Takes a task that has to wait for an earlier one of its affinity key. */
  holdsBack(task: TaskRecord): boolean {
    const line = this.lineOf(task);
    line?.push(task);
    return line !== undefined;
  }

  pump(): void {
    while (this.active < TASKS_AT_ONCE && this.queue.size > 0)
      void this.prepare(this.queue.pop() as TaskRecord);
  }

  abort(fault: Fault): void {
    for (const tasks of [this.steps.keys(), ...this.lines.values()])
      for (const task of tasks) this.scheduler.cancel(task, fault);
  }

  private async prepare(task: TaskRecord): Promise<void> {
    this.active++;
    try {
      await (task.state === 'done' ? undefined : this.steps.get(task)?.());
    } catch (error) {
      this.scheduler.cancel(task, { kind: 'encoding', reason: `failed: ${messageOf(error)}` });
    }
    this.active--;
    this.steps.delete(task);
    const line = this.lineOf(task);
    if (!line) this.submit(task);
    while (line?.first && !this.steps.has(line.first)) this.submit(line.shift() as TaskRecord);
    if (line?.size === 0) this.lines.delete(task.policy.affinity as string);
    this.pump();
  }

  private submit(task: TaskRecord): void {
    if (task.state !== 'done') this.scheduler.submit(task);
  }

  private lineOf({ policy: { affinity } }: TaskRecord): Fifo<TaskRecord> | undefined {
    return affinity === undefined ? undefined : this.lines.get(affinity);
  }
}
