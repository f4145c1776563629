import type { TaskRecord } from './task-record.js';

function emptyRing(length: number): undefined[] {
  return Array<undefined>(length).fill(undefined);
}

/**
 * The tasks that an agent holds, by ticket. Tickets count up and mostly end in order, so a ring holds them,
 * which a profile showed to be far cheaper than a Map. Only one that the ring has lapped moves to a Map.
 */
export class Tickets {
  size = 0;
  private ring: (TaskRecord | undefined)[] = emptyRing(16);
  private readonly lapped = new Map<number, TaskRecord>();

  get(ticket: number): TaskRecord | undefined {
    const task = this.ring[this.indexOf(ticket)];
    return task?.ticket === ticket ? task : this.lapped.get(ticket);
  }

  /** Under `task.ticket`, which must not change while it is here. */
  add(task: TaskRecord): void {
    if (++this.size * 2 > this.ring.length) {
      const tasks = this.ring;
      this.ring = emptyRing(2 * tasks.length);
      for (const each of tasks) if (each) this.put(each);
    }
    this.put(task);
  }

  delete(task: TaskRecord): void {
    const index = this.indexOf(task.ticket);
    if (this.ring[index] === task) this.ring[index] = undefined;
    else this.lapped.delete(task.ticket);
    this.size--;
  }

  /** Adding while this is read may repeat or skip tasks. Deleting is safe. */
  *values(): Iterable<TaskRecord> {
    if (this.size === 0) return;
    yield* this.lapped.values();
    for (const task of this.ring) if (task) yield task;
  }

  private put(task: TaskRecord): void {
    const index = this.indexOf(task.ticket);
    const older = this.ring[index];
    if (older) this.lapped.set(older.ticket, older);
    this.ring[index] = task;
  }

  private indexOf(ticket: number): number {
    return ticket & (this.ring.length - 1);
  }
}
