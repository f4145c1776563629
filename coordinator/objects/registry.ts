import type { SharedRef } from '../../shared/codec/index.js';
import { SharedEvent } from './event.js';
import { SharedQueue } from './queue.js';
import { keyOf, type Party, type Request, type SharedObject } from './request.js';
import { Semaphore } from './semaphore.js';

const KINDS = { queue: SharedQueue, lock: Semaphore, semaphore: Semaphore, event: SharedEvent };

/** A pool's shared objects. One exists only while it has state, so any number of names can be used. */
export class Registry {
  private readonly objects = new Map<string, SharedObject>();
  /** Why nothing may wait any more. */
  private refusal: string | undefined;
  private queuesAreClosed = false;

  /** Fixes an object's capacity or permits. Returns the reason if that contradicts an earlier one. */
  declare(ref: SharedRef): string | undefined {
    if (ref.size === 0) return undefined;
    const object = this.find(ref);
    object.size ||= ref.size;
    if (object.size === ref.size) return undefined;
    return `it has ${ref.kind === 'queue' ? 'a capacity of' : 'a number of permits of'} ${object.size}, not ${ref.size}`;
  }

  perform(request: Request): void {
    const conflict = this.declare(request.ref);
    if (conflict) return request.answer('refused', conflict);
    const object = this.find(request.ref);
    if (this.queuesAreClosed && object instanceof SharedQueue) object.close();
    object.perform(request);
    if (this.refusal && request.waiting) request.answer('refused', this.refusal);
    this.tidy(request.ref);
  }

  withdraw(request: Request): void {
    if (request.waiting) request.answer('withdrawn');
    this.tidy(request.ref);
  }

  /** Ends a party's waits and frees its leases. */
  dismiss(party: Party): void {
    for (const request of party.waits) {
      request.answer('refused', 'its task has ended');
      this.tidy(request.ref);
    }
    for (const { ref, count } of party.leases.values()) {
      (this.find(ref) as Semaphore).free(count);
      this.tidy(ref);
    }
    party.leases.clear();
  }

  /** After an agent has reconnected, its readers can be served again. */
  resume(): void {
    for (const object of this.objects.values()) if (object instanceof SharedQueue) object.flow();
  }

  /** Ends every wait, for good. `inOrder` closes the queues, so that loops over them end without an error. */
  shut(refusal: string, inOrder: boolean): void {
    if (this.refusal) return;
    this.refusal = refusal;
    this.queuesAreClosed = inOrder;
    for (const object of this.objects.values()) {
      if (inOrder && object instanceof SharedQueue) object.close();
      for (const request of object.waiters()) request.answer('refused', refusal);
    }
  }

  mostAwaitedQueue(byTasks: boolean): { name: string; readers: number } {
    let most = { name: '', readers: 0 };
    for (const object of this.objects.values()) {
      if (!(object instanceof SharedQueue)) continue;
      const readers = object.readers.items().filter(({ party }) => party.isTask || !byTasks);
      if (readers.length > most.readers) most = { name: readers[0]?.ref.name ?? '', readers: readers.length };
    }
    return most;
  }

  private find(ref: SharedRef): SharedObject {
    const object = this.objects.get(keyOf(ref)) ?? new KINDS[ref.kind]();
    this.objects.set(keyOf(ref), object);
    return object;
  }

  private tidy(ref: SharedRef): void {
    if (this.objects.get(keyOf(ref))?.blank) this.objects.delete(keyOf(ref));
  }
}
