import type { Before } from '../tasks/written.js';
import { toJson } from '../to-json.js';
import type { Target } from './returns.js';

interface Open {
  readonly targets: readonly Target[];
  before: Before | undefined;
  /** An input may be listed twice. */
  count: number;
}

const keyOf = (argument: unknown): string => toJson(argument, ({ path }) => path);

/** The targets of the inputs that are in the pool. A callback knows its input only by a copy of the argument. */
export class Awaited {
  readonly #open = new Map<string, Open>();

  /** `before` is for targets that a local worker would write in place. */
  add(argument: unknown, targets: readonly Target[], before?: Before): void {
    const key = keyOf(argument);
    this.#open.set(key, { targets, before, count: (this.#open.get(key)?.count ?? 0) + 1 });
  }

  /** Has `save` put a result at its targets. */
  async fulfil(argument: unknown, save: (targets: readonly Target[]) => Promise<void>): Promise<void> {
    const key = keyOf(argument);
    const open = this.#open.get(key);
    if (!open) throw new Error('its result fits no input');
    try {
      await save(open.targets);
    } finally {
      // What has been saved is whole.
      const latest = this.#open.get(key);
      if (latest) latest.before = undefined;
      this.#close(key);
    }
  }

  /** A killed worker cannot remove what it was writing. `lingers` says that the command may still be running. */
  fail(argument: unknown, lingers: boolean): void {
    const key = keyOf(argument);
    this.#open.get(key)?.before?.discardWritten();
    if (!lingers) this.#close(key);
  }

  abandon(): void {
    for (const { before } of this.#open.values()) before?.discardWritten();
  }

  #close(key: string): void {
    const open = this.#open.get(key);
    if (open && --open.count === 0) this.#open.delete(key);
  }
}
