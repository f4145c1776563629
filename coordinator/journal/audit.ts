// Reads a journal's files, finds out what is missing, and mends what can be mended.
import { Contents } from './contents.js';
import type { Disk } from './disk.js';
import { type Counts, idOf, Kind, kindOf, type Losses, numberOf, tallyIn } from './format.js';
import type { RecordFile } from './record-file.js';

export interface Audit {
  readonly id: number;
  readonly contents: Contents;
  /** The highest numbers that have been used. */
  readonly counts: Counts;
  /** All that is missing now. */
  readonly losses: Losses;
  /** What damage has cost since the last audit. Undefined if there was none. */
  readonly damage: { readonly results: number; readonly marks: boolean; readonly tally: boolean } | undefined;
}

/** A set of records' numbers, in a bit each. */
class Numbers {
  highest = 0;
  private bits = new Uint8Array(1024);

  has(number: number): boolean {
    return (((this.bits[Math.floor(number / 8)] ?? 0) >> (number % 8)) & 1) === 1;
  }

  add(number: number): void {
    const at = Math.floor(number / 8);
    if (at >= this.bits.length) {
      const larger = new Uint8Array(2 * at);
      larger.set(this.bits);
      this.bits = larger;
    }
    this.bits[at] = (this.bits[at] as number) | (1 << (number % 8));
    this.highest = Math.max(this.highest, number);
  }

  missingUpTo(last: number): number {
    let missing = 0;
    for (let number = 1; number <= last; number++) if (!this.has(number)) missing++;
    return missing;
  }
}

/** Gives nothing if no file tells the journal's id. */
export async function audit(disk: Disk): Promise<Audit | undefined> {
  const { log, copy } = disk;
  const tallyRecord = await disk.readTally();
  const id = agreedId([log.read(0), copy.read(0), tallyRecord]);
  if (id === undefined) return undefined;
  const tally = tallyRecord && idOf(tallyRecord) === id ? tallyIn(tallyRecord) : undefined;

  const contents = new Contents();
  const [results, facts, copied] = [new Numbers(), new Numbers(), new Numbers()];
  let soundBytes = 0;
  await copy.scan(id, 0, (record) => {
    soundBytes += record.length;
    copied.add(numberOf(record));
  });
  const uncopied: Buffer[] = [];
  const logEnd = await log.scan(id, 0, (record, offset) => {
    soundBytes += record.length;
    contents.note(record, offset);
    if (kindOf(record) === Kind.Result) return results.add(numberOf(record));
    facts.add(numberOf(record));
    if (!copied.has(numberOf(record))) uncopied.push(Buffer.from(record));
  });
  const counts = {
    results: Math.max(results.highest, tally?.results ?? 0),
    facts: Math.max(facts.highest, copied.highest, tally?.facts ?? 0),
  };
  const unlogged = facts.missingUpTo(counts.facts) > 0 ? await lacking(copy, id, facts) : [];
  const onlyOnce = [...uncopied, ...unlogged];
  const synced = tally ?? counts;
  const untidy = soundBytes < log.size + copy.size;

  // A torn end is cut off, unless it is what damage left of records, which someone may still want to look at.
  if (tally && results.highest >= tally.results && facts.highest >= tally.facts && logEnd < log.size)
    await log.cut(logEnd);
  let offset = log.size;
  for (const record of unlogged) {
    contents.note(record, offset);
    facts.add(numberOf(record));
    offset += record.length;
  }

  const known = contents.losses;
  const lostResults = Math.max(0, results.missingUpTo(synced.results) - known.results);
  // Without the tally, only two whole files that agree show that no end was cut off.
  const marks = facts.missingUpTo(synced.facts) > known.facts || (!tally && (untidy || onlyOnce.length > 0));
  const damaged =
    !tally || marks || lostResults > 0 || onlyOnce.some((record) => numberOf(record) <= synced.facts);
  await Promise.all([log.append(unlogged), copy.append(uncopied)]);
  if (counts.results > synced.results || counts.facts > synced.facts)
    await Promise.all([log.sync(), copy.sync()]);
  return {
    id,
    contents,
    counts,
    losses: {
      results: results.missingUpTo(counts.results),
      facts: facts.missingUpTo(counts.facts),
      marks: known.marks || marks,
    },
    damage: damaged ? { results: lostResults, marks, tally: !tally } : undefined,
  };
}

/** By majority, since one file may have come from another journal. */
function agreedId(firstRecords: (Buffer | undefined)[]): number | undefined {
  const ids = firstRecords.flatMap((record) => (record ? [idOf(record)] : []));
  return ids.find((id, index) => ids.includes(id, index + 1)) ?? ids[0];
}

async function lacking(file: RecordFile, id: number, present: Numbers): Promise<Buffer[]> {
  const records: Buffer[] = [];
  await file.scan(id, 0, (record) => {
    if (!present.has(numberOf(record))) records.push(Buffer.from(record));
  });
  return records;
}

export function describeDamage(
  path: string,
  { results, marks, tally }: NonNullable<Audit['damage']>,
): string {
  const sentences = [`The journal ${path} is damaged.`];
  if (results > 0) sentences.push(`${results} stored ${results === 1 ? 'result is' : 'results are'} lost.`);
  if (tally) sentences.push('Its tally is lost, so it cannot tell whether results are missing at its end.');
  if (marks) {
    sentences.push(
      'It no longer knows every task that has started. Tasks without a result run again, but those with crashRetries: 0 fail as lost.',
    );
  } else if (results > 0 || tally) {
    sentences.push('Such tasks run again, but those with crashRetries: 0 fail as lost.');
  } else sentences.push('Nothing is lost: it was mended from its copy.');
  return sentences.join(' ');
}
