import { randomUUID } from 'node:crypto';
import type { Payload } from '../../shared/codec/index.js';
import type { WorkerInfo } from '../../shared/identity.js';
import { UsageError } from '../../shared/usage-error.js';
import { openRecords, type Records, reasonOf } from './directory.js';
import {
  AGENT_PREFIX,
  FINGERPRINT_KEY,
  RUN_KEY,
  readTaskRecord,
  resultHeader,
  resultRecord,
  STARTED_RECORD,
  type StoredResult,
  TASK_PREFIX,
  taskDigest,
  taskKey,
  WORKER_PREFIX,
} from './format.js';
import { GroupCommit } from './group-commit.js';
import { Occurrences } from './occurrences.js';

export type { StoredResult };

/** Past this, the cache starts over, which costs each worker one more read or write. */
const MAX_CACHED_WORKERS = 50_000;
const EMPTY = Buffer.alloc(0);

/** What earlier opens left. */
interface History {
  readonly runId: string;
  readonly changed: boolean;
  readonly roster: readonly string[];
  readonly hasTasks: boolean;
}

interface StoredWorker {
  readonly info: WorkerInfo;
  readonly header: Buffer;
}

/** The outcomes of a run's tasks, on disk. Writes return at once; `afterSync` tells when they are safe. */
export class Journal {
  /** Random, and made when the journal is created. */
  readonly runId: string;
  /** Whether the fingerprint differs from the previous open's. */
  readonly changed: boolean;
  /** The agents that were enrolled when the previous program ended. */
  readonly roster: readonly string[];

  private readonly hasTasks: boolean;
  private readonly commit: GroupCommit;
  private readonly occurrences = new Occurrences();
  private readonly workers = new Map<string, StoredWorker>();
  private failed = false;
  private closing: Promise<void> | undefined;

  /**
   * Opens or creates the journal, or rejects with a `UsageError`. `onFailure` is called at most once, when a later
   * read or write fails. From then on nothing is stored.
   */
  static async open(path: string, fingerprint: string, onFailure: (error: Error) => void): Promise<Journal> {
    let records: Records | undefined;
    try {
      records = await openRecords(path);
      return new Journal(path, records, await resume(records, fingerprint), onFailure);
    } catch (error) {
      await records?.close().catch(() => {});
      if (error instanceof UsageError) throw error;
      throw new UsageError(
        `Cannot open the journal ${path}: ${reasonOf(error)}. Check its permissions and disk, or give another path.`,
        { cause: error },
      );
    }
  }

  private constructor(
    private readonly path: string,
    private readonly records: Records,
    history: History,
    private readonly onFailure: (error: Error) => void,
  ) {
    this.runId = history.runId;
    this.changed = history.changed;
    this.roster = history.roster;
    this.hasTasks = history.hasTasks;
    this.commit = new GroupCommit(records, (error) =>
      this.fail(
        'write to',
        error,
        'If the disk is full, free some space and run again: stored results are kept.',
      ),
    );
  }

  /** Bytes written but not yet synced. */
  get backlogBytes(): number {
    return this.commit.backlogBytes;
  }

  /** The key of the next task with this name and identity: each call gives a new one. */
  keyOf(name: string, identity: Payload): string {
    const digest = taskDigest(name, identity);
    return taskKey(digest, this.occurrences.note(digest));
  }

  /** What an earlier open stored under the key. What this one wrote may or may not be found. */
  find(key: string): StoredResult | 'started' | undefined {
    return this.hasTasks ? this.read(TASK_PREFIX + key, readTaskRecord) : undefined;
  }

  /** The worker that a stored result names. */
  worker(workerId: string): WorkerInfo | undefined {
    return (
      this.workers.get(workerId)?.info ??
      this.read(WORKER_PREFIX + workerId, (record) => this.cache(JSON.parse(record.toString())).info)
    );
  }

  /** Replaces the task's started mark, if it has one. */
  putResult(key: string, payload: Payload, worker: WorkerInfo, durationMs: number): void {
    const { header } = this.workers.get(worker.id) ?? this.putWorker(worker);
    this.commit.put(TASK_PREFIX + key, resultRecord(header, durationMs, payload));
  }

  markStarted(key: string): void {
    this.commit.put(TASK_PREFIX + key, STARTED_RECORD);
  }

  /** For a task that ended without a result: it removes whatever the key holds. */
  clearStarted(key: string): void {
    this.commit.delete(TASK_PREFIX + key);
  }

  enrol(agentId: string): void {
    this.commit.put(AGENT_PREFIX + agentId, EMPTY);
  }

  dismiss(agentId: string): void {
    this.commit.delete(AGENT_PREFIX + agentId);
  }

  /**
   * Calls back, in call order, once everything written so far is on disk: at once if nothing is pending,
   * and never after a failure or once closed.
   */
  afterSync(callback: () => void): void {
    this.commit.afterSync(callback);
  }

  /** Syncs what is pending, and releases the journal. Never rejects. */
  close(): Promise<void> {
    this.closing ??= this.commit
      .finish()
      .then(() => this.records.close())
      .catch((error) => this.fail('close', error, 'Stored results are kept.'));
    return this.closing;
  }

  private putWorker({ id, agent, host, pid, slot, labels }: WorkerInfo): StoredWorker {
    const info = { id, agent, host, pid, slot, labels };
    this.commit.put(WORKER_PREFIX + id, Buffer.from(JSON.stringify(info)));
    return this.cache(info);
  }

  private cache(info: WorkerInfo): StoredWorker {
    if (this.workers.size >= MAX_CACHED_WORKERS) this.workers.clear();
    const worker = { info, header: resultHeader(info.id) };
    this.workers.set(info.id, worker);
    return worker;
  }

  private read<T>(key: string, parse: (record: Buffer) => T): T | undefined {
    if (this.records.status !== 'open') return undefined;
    try {
      const record = this.records.getSync(key);
      return record && parse(record);
    } catch (error) {
      this.fail('read', error, 'Check its disk, or give another path to start over.');
      return undefined;
    }
  }

  private fail(action: string, cause: unknown, advice: string): void {
    if (this.failed) return;
    this.failed = true;
    this.commit.stop();
    this.onFailure(
      new Error(`Cannot ${action} the journal ${this.path}: ${reasonOf(cause)}. ${advice}`, { cause }),
    );
  }
}

/** Reads what earlier opens left, and notes this one. */
async function resume(records: Records, fingerprint: string): Promise<History> {
  const runId = records.getSync(RUN_KEY)?.toString() ?? randomUUID();
  const previous = records.getSync(FINGERPRINT_KEY)?.toString();
  if (previous !== fingerprint) {
    const batch = records
      .batch()
      .put(RUN_KEY, Buffer.from(runId))
      .put(FINGERPRINT_KEY, Buffer.from(fingerprint));
    await batch.write({ sync: true });
  }
  const [roster, tasks] = await Promise.all([
    namesUnder(records, AGENT_PREFIX),
    namesUnder(records, TASK_PREFIX, 1),
  ]);
  return {
    runId,
    changed: previous !== undefined && previous !== fingerprint,
    roster,
    hasTasks: tasks.length > 0,
  };
}

async function namesUnder(records: Records, prefix: string, limit = Infinity): Promise<string[]> {
  // Prefixes end in a colon, and a semicolon sorts next.
  const keys = await records.keys({ gte: prefix, lt: prefix.replace(/:$/, ';'), limit }).all();
  return keys.map((key) => key.slice(prefix.length));
}
