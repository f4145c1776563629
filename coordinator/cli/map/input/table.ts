import { type InputRecord, type Malformed, type ReadOptions, unreadable } from './input.js';
import { findLayout, unreadableHeader } from './layout.js';
import { type Row, Rows, widthOf } from './rows.js';
import type { Line } from './text.js';

const SAMPLE_LINES = 50;
const SAMPLE_CHARS = 2 ** 20;
/** A pipe that pauses this long is judged by the lines that it has sent. */
const SAMPLE_PAUSE_MS = 100;

/** Gives each row of CSV or TSV as an object of strings. */
export async function* readTable(
  batches: AsyncIterable<Line[]>,
  options: ReadOptions,
): AsyncGenerator<InputRecord> {
  let rows: Rows | undefined;
  let headerLine = 0;
  let names: string[] | undefined;
  const convert = (row: Row | Malformed | undefined): InputRecord | undefined => {
    if (!row || row.line < headerLine) return undefined;
    if (!('cells' in row)) {
      if (!names) throw unreadableHeader(row);
      return row;
    }
    if (names) return widthOf(row.cells) > 0 ? toRecord(row, names) : undefined;
    names = columnNames(row);
    return undefined;
  };

  for await (const lines of sampleFirst(batches, options.headerLine ?? 1)) {
    if (!rows) {
      const layout = findLayout(lines.slice(0, SAMPLE_LINES), options);
      const open = layout
        ? undefined
        : lines.find(({ text }) => text.includes('"') && /[^\s",;]/.test(text) && !/^"?sep=/i.test(text));
      if (open) throw unreadable(open.number, 'the header has a stray quote.');
      if (!layout) continue;
      rows = new Rows(layout);
      headerLine = layout.headerLine;
    }
    for (const line of lines) {
      const record = convert(rows.add(line.number < headerLine ? { ...line, text: '' } : line));
      if (record) yield record;
    }
  }
  const last = convert(rows?.end());
  if (last) yield last;
  if (!names && options.headerLine) {
    throw unreadable(options.headerLine, '--header-line names this line, but the input ends before it.');
  }
}

/** Makes the first batch long enough to judge. It starts at the first line that may matter. */
async function* sampleFirst(batches: AsyncIterable<Line[]>, firstLine: number): AsyncGenerator<Line[]> {
  const source = batches[Symbol.asyncIterator]();
  const sample: Line[] = [];
  let [filled, chars] = [0, 0];
  let next = source.next();
  while (sample.length < SAMPLE_LINES && (chars < SAMPLE_CHARS || filled < 2)) {
    const arrived = next.catch(() => undefined);
    const result = await (filled < 2 ? arrived : unlessPaused(arrived));
    if (!result || result.done) break;
    for (const line of result.value) {
      const blank = /^[\s,;]*$/.test(line.text);
      const declares = /^"?sep=/i.test(line.text);
      if (!declares && (line.number < firstLine || (blank && sample.length === 0))) continue;
      sample.push(line);
      chars += line.text.length;
      if (!blank && !declares) filled++;
    }
    next = source.next();
  }
  // Its failure is thrown below, once the sample has been used.
  next.catch(() => {});
  yield sample;
  for (let result = await next; !result.done; result = await source.next()) yield result.value;
}

function unlessPaused<T>(arrival: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => setImmediate(resolve, undefined), SAMPLE_PAUSE_MS);
    void arrival.then(resolve).then(() => clearTimeout(timer));
  });
}

function columnNames({ cells, line }: Row): string[] {
  const names = cells.slice(0, widthOf(cells)).map((cell) => cell.trim());
  const seen = new Set<string>();
  for (const name of names.filter(Boolean)) {
    if (seen.has(name)) {
      throw unreadable(line, `two columns are named "${name}". Rename one, or give --header-line.`);
    }
    seen.add(name);
  }
  return names;
}

function toRecord({ cells, line, text }: Row, names: readonly string[]): InputRecord {
  if (cells.length < names.length || widthOf(cells) > names.length) {
    const advice =
      cells.length > names.length ? '. Quote the field, or check --delimiter and --header-line' : '';
    return {
      line,
      text,
      problem: `expected ${names.length} fields, as in the header, but found ${cells.length}${advice}`,
    };
  }
  // A column without a name, such as a spreadsheet's margin, counts only where it holds something.
  const entries = names.flatMap((name, at) =>
    name || cells[at] ? [[name || `column${at + 1}`, cells[at]]] : [],
  );
  const value: unknown = Object.fromEntries(entries);
  return { line, value, json: JSON.stringify(value) };
}
