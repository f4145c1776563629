/*
 * Format 1. Every later release must read it.
 *
 * A journal is a directory with the file `version`, which holds "warmpool journal 1\n", and the LevelDB
 * folder `records`. A record's key is UTF-8 text:
 *
 *   run              the run's id
 *   fingerprint      the hash of the code and data at the latest open
 *   agent:ID         an enrolled agent; the value is empty
 *   worker:ID        a `WorkerInfo`, as JSON
 *   t:KEY            a task. The byte 0 alone means that it has started. A result is the byte 1, the length of
 *                    the worker's id (16 bits), the id, the duration in milliseconds (a double), and then the
 *                    payload. Numbers are little-endian
 *
 * A task's KEY is as in format 2, but all pools shared one set of keys.
 */
import { mkdtemp, readdir, readFile, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf, messageOf } from '../../../shared/usage-error.js';
import { beyondUse, hasRecords, wrongVersion } from '../directory.js';
import { Disk } from '../disk.js';
import { type Entry, INHERITED, Kind, type PoolFacts, resultEntry, resultPrefix } from '../format.js';
import { GroupCommit } from '../group-commit.js';
import { type Database, openDatabase } from '../lock.js';
import { isSoundLog, isSoundTable } from './checksums.js';

export const RECORDS_FOLDER = 'records';
const DATA_FILE = /^(CURRENT|MANIFEST-\d+|\d+\.(ldb|log))$/;
const MAX_BACKLOG_BYTES = 16 * 1024 * 1024;
const ID_OFFSET = 3;

/**
 * A journal of format 1, locked against the release that wrote it. LevelDB rewrites what it opens, which would hide
 * damage from a second try, so it is shown only a folder of links. The journal's own files never change.
 */
export class OldJournal {
  /** Whether some of its records are lost. */
  damaged = false;
  private database: Database | undefined;

  static async open(path: string, folder: string): Promise<OldJournal> {
    const old = new OldJournal(path, folder, await mkdtemp(join(tmpdir(), 'warmpool-upgrade-')));
    try {
      await old.load();
      return old;
    } catch (error) {
      await old.close();
      throw old.explain(error);
    }
  }

  private constructor(
    private readonly path: string,
    private readonly folder: string,
    private readonly links: string,
  ) {}

  /** Writes the files of format 2 afresh. They count only once the version says so. */
  async convert(): Promise<void> {
    const id = await Disk.create(this.folder);
    const disk = await Disk.open(this.folder);
    let failure: unknown;
    const commit = new GroupCommit(disk, id, { results: 0, facts: 0 }, (error) => {
      failure = error;
      commit.stop();
    });
    try {
      for await (const entry of this.entries()) {
        if (!commit.put(entry)) break;
        if (commit.backlogBytes > MAX_BACKLOG_BYTES) await commit.settled();
      }
      await commit.settled();
      if (failure) throw failure;
      await disk.syncTally();
    } catch (error) {
      throw this.explain(error);
    } finally {
      commit.stop();
      await disk.close();
    }
  }

  async close(): Promise<void> {
    await this.database?.close();
    await rm(this.links, { recursive: true, force: true });
  }

  private async load(): Promise<void> {
    const records = join(this.folder, RECORDS_FOLDER);
    const list = async (): Promise<string[]> =>
      (await readdir(records).catch(() => [])).filter((name) => DATA_FILE.test(name));
    const names = await list();
    if (!names.includes('CURRENT')) {
      if (names.some((name) => /^\d/.test(name)))
        throw beyondUse(this.path, `${RECORDS_FOLDER}/CURRENT is missing`);
      if (await hasRecords(this.folder)) throw wrongVersion(this.path);
      // Its creation was cut short.
      return;
    }
    for (const name of [...names, 'LOCK']) await symlink(join(records, name), join(this.links, name));
    this.database = await openDatabase(this.path, this.links);
    if ((await list()).join() !== names.join()) throw new Error('another program has just written to it');
    for (const name of names) {
      const bytes = await readFile(join(records, name));
      if (name.endsWith('.log') && !isSoundLog(bytes)) this.damaged = true;
      if (name.endsWith('.ldb') && !isSoundTable(bytes))
        throw beyondUse(
          this.path,
          `${RECORDS_FOLDER}/${name} fails its checksum, so its results may be wrong`,
        );
    }
  }

  private async *entries(): AsyncGenerator<Entry> {
    const { database } = this;
    const pool = INHERITED;
    const [runId, fingerprint] = ['run', 'fingerprint'].map((key) => database?.getSync(key)?.toString());
    if (runId && fingerprint) {
      const facts: PoolFacts = { runId, fingerprint, module: '', data: '' };
      yield { kind: Kind.Pool, pool, key: '', value: JSON.stringify(facts) };
    }
    if (this.damaged)
      yield {
        kind: Kind.Losses,
        pool,
        key: '',
        value: JSON.stringify({ results: 0, facts: 0, marks: true }),
      };
    for await (const [name, value] of database?.iterator({ highWaterMarkBytes: 1024 * 1024 }) ?? []) {
      const key = name.slice(name.indexOf(':') + 1);
      if (name.startsWith('agent:')) yield { kind: Kind.Enrolled, pool, key };
      if (name.startsWith('worker:')) yield { kind: Kind.Worker, pool, key, value };
      if (!name.startsWith('t:')) continue;
      // A result replaced its mark, so any of them may be an at-most-once task's.
      yield { kind: Kind.Started, pool, key };
      if (value[0] !== 1) continue;
      const idEnd = ID_OFFSET + value.readUInt16LE(1);
      const prefix = resultPrefix(value.toString('utf8', ID_OFFSET, idEnd));
      yield resultEntry(pool, key, prefix, value.readDoubleLE(idEnd), value.subarray(idEnd + 8));
    }
  }

  private explain(error: unknown): unknown {
    if (codeOf(error) !== 'LEVEL_CORRUPTION') return error;
    return beyondUse(this.path, messageOf(error).replaceAll(this.links, RECORDS_FOLDER));
  }
}
