import { monotonicMs } from '../../shared/clock.js';
import { EncodingError, encode, encodeThrown, type Payload } from '../../shared/codec/index.js';
import { type Assignment, type ChunkResult, Outcome } from '../../shared/protocol/tasks.js';
import { unknownTask } from '../../shared/task-names.js';
import type { Batch, Result, StopReason } from '../pipe.js';
import { Attempt, type Station } from './attempt.js';

export type TaskFunction = (this: unknown, ...args: unknown[]) => unknown;
type Ending = readonly [Outcome, Payload];

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

function threw(error: unknown): Ending {
  // Also for an event or an item that the task tried to send.
  return error instanceof EncodingError
    ? [Outcome.Unsendable, error.message]
    : [Outcome.Threw, encodeThrown(error)];
}

function returned(value: unknown, outcome: Outcome = Outcome.Succeeded, wrappers = 0): Ending {
  try {
    return [outcome, encode(value, 'result', wrappers)];
  } catch (error) {
    return threw(error);
  }
}

function afterPuts(attempt: Attempt, ending: Ending): Ending | Promise<Ending> {
  return attempt.pendingPuts?.then(() => ending) ?? ending;
}

async function runChunk(
  task: TaskFunction,
  attempt: Attempt,
  inputs: unknown[],
  spread: boolean,
): Promise<Ending> {
  const values: ChunkResult[0] = [];
  const errors: ChunkResult[1] = [];
  for (let index = 0; index < inputs.length && !attempt.aborted; index++) {
    try {
      const value = spread
        ? task.apply(attempt, inputs[index] as unknown[])
        : task.call(attempt, inputs[index]);
      values.push(isThenable(value) ? await value : value);
    } catch (error) {
      values.push(undefined);
      errors.push([index, encodeThrown(error)]);
    }
  }
  return errors.length > 0
    ? returned([values, errors], Outcome.ThrewInPart, 2)
    : returned(values, Outcome.Succeeded, 1);
}

/** Runs the batches that a worker is handed, and reports each task. */
export class Runner {
  private readonly station: Station;
  private readonly tasks: ReadonlyMap<string, TaskFunction>;
  private readonly maxMemoryBytes: number;

  constructor(station: Station, tasks: ReadonlyMap<string, TaskFunction>, maxMemoryMb: number) {
    this.station = station;
    this.tasks = tasks;
    this.maxMemoryBytes = maxMemoryMb * 1024 * 1024;
  }

  run(batch: Batch): void {
    if (this.station.concurrency === 1) void this.runInTurn(batch);
    else for (const assignment of batch.assignments) void this.runBeside(assignment);
  }

  abort(ticket: number, reason: StopReason): void {
    // The task may be further on in the batch.
    this.station.channel.cutBatch();
    const [message, name] =
      reason === 'timeout' ? ['timed out', 'TimeoutError'] : ['was cancelled', 'AbortError'];
    this.station.running
      .find((attempt) => attempt.ticket === ticket)
      ?.abort(new DOMException(`The task ${message}`, name));
  }

  private async runInTurn({ assignments, deadline }: Batch): Promise<void> {
    const { channel } = this.station;
    channel.beginBatch();
    let startedAt = monotonicMs();
    for (let index = 0; index < assignments.length; index++) {
      const assignment = assignments[index] as Assignment;
      const attempt = new Attempt(this.station, assignment);
      const pending = this.start(assignment, attempt);
      const ending = pending instanceof Promise ? await pending : pending;
      const endedAt = monotonicMs();
      const result = this.conclude(attempt, ending, endedAt - startedAt);
      const last = index === assignments.length - 1 || endedAt >= deadline || result.bloated;
      if (last || !channel.spool(result)) return channel.send(result);
      // Checked after the report: the agent relies on that order when it takes the rest back.
      startedAt = monotonicMs();
      if (startedAt >= deadline) return channel.send({ type: 'paused' });
    }
  }

  private async runBeside(assignment: Assignment): Promise<void> {
    if (assignment.spec.timeoutMs > 0)
      this.station.channel.send({ type: 'started', ticket: assignment.ticket });
    const startedAt = monotonicMs();
    const attempt = new Attempt(this.station, assignment);
    const pending = this.start(assignment, attempt);
    const ending = pending instanceof Promise ? await pending : pending;
    this.station.channel.send(this.conclude(attempt, ending, monotonicMs() - startedAt));
  }

  /** Never throws or rejects. */
  private start(assignment: Assignment, attempt: Attempt): Ending | Promise<Ending> {
    const { running, current, hasHandles } = this.station;
    running.push(attempt);
    attempt.running = true;
    const ending = hasHandles
      ? current.run(attempt, () => this.invoke(assignment, attempt))
      : this.invoke(assignment, attempt);
    return ending instanceof Promise
      ? ending.then((ending) => afterPuts(attempt, ending))
      : afterPuts(attempt, ending);
  }

  private invoke({ spec, args }: Assignment, attempt: Attempt): Ending | Promise<Ending> {
    const task = this.tasks.get(spec.name);
    if (!task) return [Outcome.UnknownName, unknownTask([...this.tasks.keys()])];
    try {
      const inputs = attempt.receive(args) as unknown[];
      if (spec.mode !== 'call') return runChunk(task, attempt, inputs, spec.mode === 'starmap');
      const value = task.apply(attempt, inputs);
      return isThenable(value) ? Promise.resolve(value).then(returned, threw) : returned(value);
    } catch (error) {
      return threw(error);
    }
  }

  private conclude(attempt: Attempt, ending: Ending, durationMs: number): Result {
    const { running } = this.station;
    const last = running.pop() as Attempt;
    if (last !== attempt) running[running.indexOf(attempt)] = last;
    attempt.running = false;
    const { ticket, aborted } = attempt;
    const bloated = this.maxMemoryBytes > 0 && process.memoryUsage.rss() > this.maxMemoryBytes;
    return { type: 'result', ticket, outcome: ending[0], aborted, bloated, durationMs, payload: ending[1] };
  }
}
