import { keyOf, type Request, type SharedObject, waitingLine } from './request.js';

/** A lock is one with a single permit. */
export class Semaphore implements SharedObject {
  size = 0;
  private held = 0;
  private readonly line = waitingLine();

  get blank(): boolean {
    return this.held + this.line.size === 0;
  }

  perform(request: Request): void {
    if (request.operation === 'acquire') {
      request.waitIn(this.line);
      return this.free(0);
    }
    const key = keyOf(request.ref);
    const lease = request.party.leases.get(key);
    if (!lease) return request.answer('refused', 'the caller does not hold it');
    if (--lease.count === 0) request.party.leases.delete(key);
    request.answer('ok');
    this.free(1);
  }

  waiters(): Request[] {
    return this.line.items();
  }

  /** Takes permits back, and grants what it can. */
  free(permits: number): void {
    this.held -= permits;
    for (let next = this.line.peek(); next && this.held < this.size; next = this.line.peek()) {
      const { party, ref } = next;
      this.held++;
      party.leases.set(keyOf(ref), { ref, count: (party.leases.get(keyOf(ref))?.count ?? 0) + 1 });
      next.answer('ok');
    }
  }
}
