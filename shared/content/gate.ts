import { Fifo } from '../fifo.js';

/** Lets only so many jobs run at once, in the order that they came. */
export class Gate {
  private readonly waiting = new Fifo<() => void>();
  private free: number;

  constructor(width: number) {
    this.free = width;
  }

  async pass<T>(job: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await job();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }
}
