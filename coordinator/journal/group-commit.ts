import type { Records } from './directory.js';

interface Group {
  readonly batch: ReturnType<Records['batch']>;
  readonly callbacks: (() => void)[];
  bytes: number;
}

/** Writes in synced, atomic batches: one is on its way to the disk while the next gathers. */
export class GroupCommit {
  private gathering: Group | undefined;
  private writing: Group | undefined;
  /** The callbacks being called. Any that they add must wait behind them. */
  private calling: (() => void)[] | undefined;
  private stopped = false;
  private onIdle: (() => void) | undefined;

  constructor(
    private readonly records: Records,
    private readonly onError: (error: unknown) => void,
  ) {}

  get backlogBytes(): number {
    return (this.gathering?.bytes ?? 0) + (this.writing?.bytes ?? 0);
  }

  /** Copies the value now. */
  put(key: string, value: Buffer): void {
    this.groupFor(key.length + value.length)?.batch.put(key, value);
  }

  delete(key: string): void {
    this.groupFor(key.length)?.batch.del(key);
  }

  afterSync(callback: () => void): void {
    if (this.stopped) return;
    const queue = (this.gathering ?? this.writing)?.callbacks ?? this.calling;
    if (queue) queue.push(callback);
    else callback();
  }

  /** Drops what has not been synced, and every later write and callback. */
  stop(): void {
    this.stopped = true;
    this.gathering = undefined;
    this.writing = undefined;
    this.onIdle?.();
  }

  /** Stops once nothing is pending, including what callbacks write meanwhile. Call it once. */
  async finish(): Promise<void> {
    while (this.gathering || this.writing || this.calling) {
      await new Promise<void>((resolve) => {
        this.onIdle = resolve;
      });
    }
    this.stop();
  }

  private groupFor(bytes: number): Group | undefined {
    if (this.stopped) return undefined;
    if (!this.gathering) {
      this.gathering = { batch: this.records.batch(), callbacks: [], bytes: 0 };
      if (!this.writing) queueMicrotask(() => this.write());
    }
    this.gathering.bytes += bytes;
    return this.gathering;
  }

  private write(): void {
    const group = this.gathering;
    if (!group || this.writing) return;
    this.gathering = undefined;
    this.writing = group;
    group.batch.write({ sync: true }).then(() => this.synced(group), this.onError);
  }

  private synced(group: Group): void {
    this.writing = undefined;
    this.write();
    this.calling = group.callbacks;
    for (const callback of group.callbacks) {
      if (this.stopped) break;
      try {
        callback();
      } catch (error) {
        // It is the caller's fault, and must neither vanish nor cost the others their turn.
        process.nextTick(() => {
          throw error;
        });
      }
    }
    this.calling = undefined;
    this.onIdle?.();
  }
}
