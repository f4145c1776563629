import type { Job } from './job.js';

/**
 * The jobs that an agent holds, by ticket. Tickets count up and mostly end in order, so a ring holds them,
 * which a profile showed to be far cheaper than a Map. Only one that the ring has lapped moves to a Map.
 */
export class Tickets {
  size = 0;
  private ring: (Job | undefined)[] = Array.from({ length: 16 });
  private readonly lapped = new Map<number, Job>();

  get(ticket: number): Job | undefined {
    const job = this.ring[this.indexOf(ticket)];
    return job?.ticket === ticket ? job : this.lapped.get(ticket);
  }

  /** Under `job.ticket`, which must not change while it is here. */
  add(job: Job): void {
    if (++this.size * 2 > this.ring.length) {
      const jobs = this.ring;
      this.ring = Array.from({ length: 2 * jobs.length });
      for (const each of jobs) if (each) this.put(each);
    }
    this.put(job);
  }

  delete(job: Job): void {
    const index = this.indexOf(job.ticket);
    if (this.ring[index] === job) this.ring[index] = undefined;
    else this.lapped.delete(job.ticket);
    this.size--;
  }

  /** Adding while this is read may repeat or skip jobs. Deleting is safe. */
  *values(): Iterable<Job> {
    yield* this.lapped.values();
    for (const job of this.ring) if (job) yield job;
  }

  private put(job: Job): void {
    const index = this.indexOf(job.ticket);
    const older = this.ring[index];
    if (older) this.lapped.set(older.ticket, older);
    this.ring[index] = job;
  }

  private indexOf(ticket: number): number {
    return ticket & (this.ring.length - 1);
  }
}
