import { extname } from 'node:path';
import { unzipped } from './gunzip.js';
import { FORMATS, type Format, type InputRecord, type ReadOptions, unreadable } from './input.js';
import { parseRecord } from './json.js';
import { readJsonArray } from './json-array.js';
import { readLines, readText } from './text.js';

const ALIASES: Readonly<Record<string, Format>> = { ndjson: 'jsonl', tab: 'tsv' };

export function formatOf(file: string): Format {
  const extension = extname(file.replace(/\.gz\s*$/i, ''))
    .slice(1)
    .trim()
    .toLowerCase();
  return FORMATS.find((format) => format === extension || format === ALIASES[extension]) ?? 'lines';
}

/**
 * Gives each record as soon as it is complete, and holds no more than one chunk and one record.
 * Throws a UsageError, after all the records before that place, when it cannot read on.
 */
export async function* readRecords(
  bytes: AsyncIterable<Buffer>,
  options: ReadOptions,
): AsyncGenerator<InputRecord> {
  const { format } = options;
  const pieces = readText(unzipped(bytes), options);
  if (format === 'json') return yield* readJsonArray(pieces);
  const batches = readLines(pieces, options.null);
  if (format === 'csv' || format === 'tsv')
    return yield* (await import('./table.js')).readTable(batches, options);
  let first = true;
  for await (const lines of batches) {
    for (const { number, text } of lines) {
      if (options.null ? text === '' : text.trim() === '') continue;
      const record = format === 'jsonl' ? parseRecord(text.trim(), number) : { line: number, value: text };
      if (first && 'problem' in record && /^\[(\s*\{.*)?$/s.test(record.text)) {
        throw unreadable(number, 'this looks like a JSON array over several lines. Give --format json.');
      }
      first = false;
      yield record;
    }
  }
}
