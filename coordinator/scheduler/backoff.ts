import { PriorityQueue } from '../../shared/priority-queue.js';
import { enqueue, setbacksOf, type TaskRecord } from './task-record.js';

const retryAt = (task: TaskRecord): number => setbacksOf(task).retryAt;

/** The tasks between two attempts: those that wait for their `shouldRetry`, and those that wait out a delay. */
export class Backoff {
  /** With the delay that follows a yes. */
  readonly asking = new Map<TaskRecord, number>();
  private readonly delayed = new PriorityQueue<TaskRecord>((a, b) => retryAt(a) < retryAt(b));

  get nextAt(): number {
    const first = this.delayed.peek();
    return first ? retryAt(first) : Infinity;
  }

  delay(task: TaskRecord, until: number): void {
    setbacksOf(task).retryAt = until;
    enqueue(this.delayed, task);
  }

  /** Takes out the first task whose delay is over. */
  due(now: number): TaskRecord | undefined {
    return this.nextAt <= now ? this.delayed.pop() : undefined;
  }

  hasPinned(workerId: string): boolean {
    return [...this.asking.keys(), ...this.delayed.items()].some(({ policy }) => policy.worker === workerId);
  }

  /** Takes every task out. */
  clear(): TaskRecord[] {
    const tasks = [...this.asking.keys(), ...this.delayed.extract()];
    this.asking.clear();
    return tasks;
  }
}
