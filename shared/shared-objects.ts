// The handles on shared objects, the same in the program and in workers. The objects live in the coordinator.
import { MAX_DELAY_MS } from './clock.js';
import { decode, type Payload, SHARED_REF, type SharedRef } from './codec/index.js';
import { encodeWithoutFiles } from './files/entry.js';
import type { Operation, ReplyStatus } from './protocol/messages.js';
import { UsageError } from './usage-error.js';

export interface WaitOptions {
  /** Rejects with an error named `TimeoutError` after this long. A wait that timed out had no effect. */
  timeoutMs?: number;
  /** Rejects with the signal's reason when it aborts, likewise with no effect. */
  signal?: AbortSignal;
}

export interface Queue<Item = unknown> extends AsyncIterable<Item> {
  /** Waits while the queue is full. Rejects once it is closed. */
  put(item: Item, options?: WaitOptions): Promise<void>;
  /** Waits for an item. Rejects, with an error named `QueueClosedError`, once it is closed and empty. */
  get(options?: WaitOptions): Promise<Item>;
  size(): Promise<number>;
  /** Refuses more items. Those in it can still be taken, and then `for await` ends. */
  close(): Promise<void>;
}

/** A lock or a semaphore: first come, first served, and freed when its holder's task or worker ends. */
export interface Lock {
  acquire(options?: WaitOptions): Promise<void>;
  release(): Promise<void>;
  /** Holds it while `action` runs. */
  run<Result>(action: () => Result, options?: WaitOptions): Promise<Awaited<Result>>;
}

export interface SharedEvent {
  set(): Promise<void>;
  clear(): Promise<void>;
  isSet(): Promise<boolean>;
  wait(options?: WaitOptions): Promise<void>;
}

/** Finds shared objects by name, on the pool and on a task's `this` alike. */
export interface SharedObjects {
  /** @param options.capacity Default 1,000,000 items. A queue is also full at 256 MiB. */
  queue<Item = unknown>(name: string, options?: { capacity?: number }): Queue<Item>;
  lock(name: string): Lock;
  semaphore(name: string, permits: number): Lock;
  event(name: string): SharedEvent;
}

export interface Answer {
  readonly status: ReplyStatus;
  readonly payload: Payload;
}

/** How handles reach the coordinator. */
export interface Caller {
  /**
   * The answer always comes, also after `withdraw`: only the coordinator knows which was first.
   */
  call(ref: SharedRef, operation: Operation, payload: Payload): PendingCall;
}

export interface PendingCall {
  readonly answer: Promise<Answer>;
  withdraw(): void;
}

const DONE = { done: true, value: undefined } as const;

function named(name: string, message: string): Error {
  return Object.assign(new Error(message), { name });
}

export function isSignal(value: unknown): boolean {
  const signal = value as Partial<AbortSignal> | null | undefined;
  return typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function';
}

function checkNames(what: string, options: unknown, names: readonly string[]): void {
  const known = `${what} takes { ${names.join(', ')} }`;
  if (typeof options !== 'object' || options === null || isSignal(options))
    throw new UsageError(`The options must be an object: ${known}`);
  for (const name in options)
    if (!names.includes(name)) throw new UsageError(`Unknown option ${name}: ${known}`);
}

function checkedWait(wait: WaitOptions): WaitOptions {
  checkNames('a wait', wait, ['timeoutMs', 'signal']);
  const { timeoutMs = 0, signal } = wait;
  if (typeof timeoutMs !== 'number' || !(timeoutMs >= 0))
    throw new UsageError('timeoutMs must be a number, 0 or more');
  if (signal !== undefined && !isSignal(signal)) throw new UsageError('signal must be an AbortSignal');
  return wait;
}

class Handle {
  readonly [SHARED_REF]: SharedRef;
  readonly #caller: Caller;

  constructor(caller: Caller, ref: SharedRef) {
    this.#caller = caller;
    this[SHARED_REF] = ref;
  }

  protected async ask(operation: Operation, wait: WaitOptions = {}, item: Payload = ''): Promise<unknown> {
    const { timeoutMs, signal } = checkedWait(wait);
    const ref = this[SHARED_REF];
    const what = `${ref.kind} ${JSON.stringify(ref.name)}`;
    signal?.throwIfAborted();

    const call = this.#caller.call(ref, operation, item);
    const withdraw = (): void => call.withdraw();
    const timer =
      timeoutMs === undefined ? undefined : setTimeout(withdraw, Math.min(timeoutMs, MAX_DELAY_MS));
    signal?.addEventListener('abort', withdraw);
    const { status, payload } = await call.answer.finally(() => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', withdraw);
    });

    if (status === 'ok')
      return payload.length > 0 ? decode(payload, (inner) => handleOf(this.#caller, inner)) : undefined;
    if (status === 'closed') throw named('QueueClosedError', `The ${what} is closed`);
    if (status === 'refused') throw new Error(`Cannot ${operation} on the ${what}: ${payload.toString()}`);
    signal?.throwIfAborted();
    throw named('TimeoutError', `${operation} on the ${what} timed out after ${timeoutMs} ms`);
  }
}

class QueueHandle<Item> extends Handle implements Queue<Item> {
  async put(item: Item, options?: WaitOptions): Promise<void> {
    await this.ask('put', options, encodeWithoutFiles(item, 'item'));
  }

  get(options?: WaitOptions): Promise<Item> {
    return this.ask('get', options) as Promise<Item>;
  }

  size(): Promise<number> {
    return this.ask('size') as Promise<number>;
  }

  async close(): Promise<void> {
    await this.ask('close');
  }

  /** Not a generator, whose `return` would leave a waiting `get` to take one more item and drop it. */
  [Symbol.asyncIterator](): AsyncIterator<Item> {
    const left = new AbortController();
    const { signal } = left;
    return {
      next: () =>
        this.get({ signal }).then(
          (value) => ({ done: false, value }),
          (error: unknown) => {
            if (signal.aborted || (error as Error | undefined)?.name === 'QueueClosedError') return DONE;
            throw error;
          },
        ),
      return: () => {
        left.abort();
        return Promise.resolve(DONE);
      },
    };
  }
}

class LockHandle extends Handle implements Lock {
  async acquire(options?: WaitOptions): Promise<void> {
    await this.ask('acquire', options);
  }

  async release(): Promise<void> {
    await this.ask('release');
  }

  async run<Result>(action: () => Result, options?: WaitOptions): Promise<Awaited<Result>> {
    if (typeof action !== 'function')
      throw new UsageError('run takes a function, as in run(async () => { … })');
    await this.ask('acquire', options);
    try {
      return await action();
    } finally {
      // A release is refused only if the lease has ended already, which must not hide the action's outcome.
      await this.ask('release').catch(() => {});
    }
  }
}

class EventHandle extends Handle implements SharedEvent {
  async set(): Promise<void> {
    await this.ask('set');
  }

  async clear(): Promise<void> {
    await this.ask('clear');
  }

  isSet(): Promise<boolean> {
    return this.ask('isSet') as Promise<boolean>;
  }

  async wait(options?: WaitOptions): Promise<void> {
    await this.ask('wait', options);
  }
}

export function handleOf(caller: Caller, ref: SharedRef): unknown {
  if (ref.kind === 'queue') return new QueueHandle(caller, ref);
  return ref.kind === 'event' ? new EventHandle(caller, ref) : new LockHandle(caller, ref);
}

function checkedSize(size: number, what: string): number {
  if (Number.isSafeInteger(size) && size >= 1) return size;
  throw new UsageError(`${what} must be a whole number, 1 or more, not ${String(size)}`);
}

/** The base of both the pool and a task's context. Its functions are bound, so that `this` can be destructured. */
export abstract class SharedObjectSource implements SharedObjects {
  /** @internal */
  protected abstract caller(): Caller;

  get queue(): SharedObjects['queue'] {
    return (name, options = {}) => {
      checkNames('a queue', options, ['capacity']);
      const size = options.capacity === undefined ? 0 : checkedSize(options.capacity, "A queue's capacity");
      return this.find('queue', name, size) as never;
    };
  }

  get lock(): SharedObjects['lock'] {
    return (name) => this.find('lock', name, 1) as Lock;
  }

  get semaphore(): SharedObjects['semaphore'] {
    return (name, permits) =>
      this.find('semaphore', name, checkedSize(permits, "A semaphore's permits")) as Lock;
  }

  get event(): SharedObjects['event'] {
    return (name) => this.find('event', name, 0) as SharedEvent;
  }

  /** @internal */
  protected find(kind: SharedRef['kind'], name: string, size: number): unknown {
    if (typeof name !== 'string') throw new UsageError(`Each ${kind} needs a name, as a string`);
    return handleOf(this.caller(), { kind, name, size });
  }
}
