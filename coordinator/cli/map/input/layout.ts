import { type Malformed, type ReadOptions, unreadable } from './input.js';
import { type Dialect, type Row, Rows, widthOf } from './rows.js';
import type { Line } from './text.js';

/** Where a table begins, and how its cells are separated. */
export interface Layout extends Dialect {
  readonly headerLine: number;
}

/** The first lines as one delimiter would split them. */
interface Reading {
  readonly delimiter: string;
  readonly above: readonly Row[];
  readonly header: Row;
  readonly below: readonly Row[];
  readonly blankBelow: boolean;
}

const DELIMITERS = [',', ';', '\t', '|'];

/** Works out the layout from a table's first lines, and throws where they allow two. Undefined if all are empty. */
export function findLayout(sample: readonly Line[], options: ReadOptions): Layout | undefined {
  const declared = /^"?sep=(.)"?[,;\s]*$/i.exec(sample[0]?.text ?? '')?.[1];
  const lines = sample.slice(declared ? 1 : 0).filter((line) => line.number >= (options.headerLine ?? 1));
  const given = options.delimiter ?? declared;
  const usual = given ?? (options.format === 'tsv' ? '\t' : ',');
  const delimiters = given ? [given] : [...new Set([usual, ...DELIMITERS])];
  const splits = delimiters.map((delimiter) => ({ delimiter, ...split(lines, delimiter) }));

  const readings = splits.flatMap(({ delimiter, rows }) => {
    const reading = readingAt(options.headerLine ? firstFilled(rows) : headerIndex(rows), rows, delimiter);
    // Prose is full of commas, so in a TSV file they do not make a table below a title.
    return reading && (usual !== '\t' || delimiter === '\t' || reading.above.length === 0) ? [reading] : [];
  });
  const plain = splits.flatMap(({ delimiter, rows }) => readingAt(firstFilled(rows), rows, delimiter) ?? []);
  const reading =
    best(readings.filter(isTable), options) ??
    plain.find(({ header }) => widthOf(header.cells) > 1) ??
    plain.find(({ delimiter }) => delimiter === usual);
  for (const { delimiter, malformed } of splits) {
    if (malformed && hidesHeader(malformed, delimiter, reading)) throw unreadableHeader(malformed);
  }
  if (!reading) return undefined;

  const { delimiter, header, above } = reading;
  if (!options.headerLine) refuseDoubtfulHeader(reading, usual);
  if (above.length > 0 || (!options.headerLine && isSpacedAlone(reading))) {
    options.note(`line ${header.line} is taken as the header. If that is wrong, give --header-line.`);
  }
  if (usual === '\t' && delimiter !== '\t') {
    options.note(`"${delimiter}" is taken as the delimiter. If that is wrong, give --delimiter.`);
  }
  const padded = most(reading.below, ({ cells }) => cells.some((cell, at) => at > 0 && cell.startsWith(' ')));
  return { delimiter, headerLine: header.line, spaced: isSpaced(header) && padded };
}

export function unreadableHeader({ line, problem }: Malformed): Error {
  return unreadable(
    line,
    `the header cannot be read: ${problem}. Correct it, or give --header-line or --delimiter if it is misjudged.`,
  );
}

/** Whether a row that this delimiter cannot split may be the true header. */
function hidesHeader(row: Malformed, delimiter: string, reading: Reading | undefined): boolean {
  if (!reading) return true;
  if (row.line > reading.header.line) return false;
  return (
    delimiter === reading.delimiter || (reading.header.cells.length === 1 && row.text.includes(delimiter))
  );
}

/** The rows that can be read, and the first that cannot. */
function split(lines: readonly Line[], delimiter: string): { rows: Row[]; malformed: Malformed | undefined } {
  const plainRows = new Rows({ delimiter, spaced: false });
  const spacedRows = new Rows({ delimiter, spaced: true });
  let malformed: Malformed | undefined;
  const rows = lines.flatMap((line) => {
    const [row, spaced] = [plainRows.add(line), spacedRows.add(line)];
    if (row && 'problem' in row) malformed ??= row;
    if (!row || !('cells' in row)) return [];
    // In `a, "b, c"` the quotes count, though the spaces must stay to be seen.
    const regrouped = spaced && 'cells' in spaced && spaced.cells.length < row.cells.length;
    return regrouped ? { ...row, cells: spaced.cells.map((cell) => ` ${cell}`) } : row;
  });
  return { rows, malformed };
}

const isFilled = (row: Row): boolean => widthOf(row.cells) > 0;
const firstFilled = (rows: readonly Row[]): number => rows.findIndex(isFilled);
const isSpaced = ({ cells }: Row): boolean =>
  cells.length > 1 && cells.slice(1).every((cell) => cell === '' || cell.startsWith(' '));
const most = (rows: readonly Row[], holds: (row: Row) => boolean): boolean =>
  rows.filter(holds).length > rows.length / 2;

function readingAt(index: number, rows: readonly Row[], delimiter: string): Reading | undefined {
  const header = rows[index];
  if (!header) return undefined;
  const [above, below] = [rows.slice(0, index).filter(isFilled), rows.slice(index + 1).filter(isFilled)];
  return { delimiter, above, header, below, blankBelow: below.length > 0 && below[0] !== rows[index + 1] };
}

/** Passes over titles: rows with one cell, and narrow rows that a blank line sets apart. */
function headerIndex(rows: readonly Row[]): number {
  return rows.findIndex((row, index) => {
    const width = widthOf(row.cells);
    const [next, below] = [rows[index + 1], rows.slice(index + 1).filter(isFilled)];
    const narrow = most(below, ({ cells }) => widthOf(cells) > width);
    if (width < 2 || (narrow && row.cells.filter((cell) => cell.trim()).length < 2)) return false;
    return !(narrow && next && !isFilled(next));
  });
}

function isTable({ above, header, below }: Reading): boolean {
  if (header.cells.length < 2) return false;
  return below.length === 0 ? above.length === 0 : most(below, ({ cells }) => cells.length > 1);
}

/** The delimiter that gives the most rows as many cells as the header wins, and then the earliest header. */
function best(readings: readonly Reading[], { format }: ReadOptions): Reading | undefined {
  const fit = ({ header, below }: Reading): number =>
    below.filter(({ cells }) => cells.length === header.cells.length).length;
  const order = (a: Reading, b: Reading): number =>
    fit(b) - fit(a) || Number(mayBeTitle(a)) - Number(mayBeTitle(b)) || a.header.line - b.header.line;
  const [first, second] = readings.toSorted(order);
  if (!first || !second || order(first, second) !== 0) return first;
  const tabbed = readings.find((reading) => reading.delimiter === '\t' && order(first, reading) === 0);
  if (tabbed && format === 'tsv') return tabbed;
  const both = `${JSON.stringify(first.delimiter)} and ${JSON.stringify(second.delimiter)}`;
  throw unreadable(first.header.line, `both ${both} could separate the columns. Choose with --delimiter.`);
}

function refuseDoubtfulHeader(reading: Reading, usual: string): void {
  const { above, header, below } = reading;
  const next = below[0];
  const width = widthOf(header.cells);
  const doubt = (problem: string, first: Row, second: Row): Error =>
    unreadable(
      first.line,
      `${problem}, so either could be the header. Give --header-line ${first.line} or --header-line ${second.line}.`,
    );
  if (
    above[0] &&
    header.cells.some((cell) => /^\s*-?[\d.]+\s*$|:\/\//.test(cell)) &&
    !isSetApart(above, header)
  ) {
    throw doubt(`this looks like a title, but line ${header.line} looks like data`, above[0], header);
  }
  if (above[0] && reading.delimiter !== usual && mayBeOneColumn(reading)) {
    throw doubt(`this may name a single column, or be a title above line ${header.line}`, above[0], header);
  }
  if (!next) return;
  if (width > 1 && widthOf(next.cells) > width && most(below, ({ cells }) => widthOf(cells) > width)) {
    throw doubt(`it has ${width} fields and line ${next.line} has ${widthOf(next.cells)}`, header, next);
  }
  if (mayBeTitle(reading)) throw doubt(`this may be a title above line ${next.line}`, header, next);
}

/** Lists in the cells of one column, such as `a|b`, look like a table below a title. */
function mayBeOneColumn({ above, header, below, delimiter }: Reading): boolean {
  if (above.some(({ cells }) => cells.length > 1) || above.at(-1)?.line !== header.line - 1) return false;
  const ragged = below.some(({ cells }) => cells.length !== header.cells.length);
  return delimiter === '|' || (delimiter === ';' && (ragged || !isSetApart(above, header)));
}

/** Prose has spaces after its commas, where the table below it has none. */
function isSpacedAlone({ header, below: [next] }: Reading): boolean {
  return next !== undefined && widthOf(header.cells) > 1 && isSpaced(header) && !isSpaced(next);
}

/** Whether the second row reads more like names than the first. */
function hasNamesBelow(reading: Reading): boolean {
  const [next, ...rest] = reading.below;
  const isFigure = (cell = ''): boolean => /^\s*-?\d[\d\s.,:/-]*$/.test(cell);
  if (!next || next.cells.some((cell) => isFigure(cell) || cell.trim() === '')) return false;
  const headsFigures = next.cells.some((_, at) => most(rest, ({ cells }) => isFigure(cells[at])));
  const { cells: first } = reading.header;
  // Headings that span several columns leave empty cells after them.
  const spans = first.some((cell, at) => at > 0 && cell.trim() === '' && Boolean(next.cells[at]));
  const signs = [isSpacedAlone(reading), first.some((cell) => isFigure(cell)), spans, headsFigures];
  return signs.filter(Boolean).length >= 2;
}

/** A remark, or prose with a blank line or names below it. */
function mayBeTitle(reading: Reading): boolean {
  const { header, below, blankBelow } = reading;
  if (below.length === 0) return false;
  if (widthOf(header.cells) > 1) return (blankBelow && isSpacedAlone(reading)) || hasNamesBelow(reading);
  return /^(#\s|\/\/|```)/.test(header.text) || (blankBelow && /\S\s+\S/.test(header.text));
}

/** A blank line or padding to the table's width shows that what is above is a title. */
function isSetApart(above: readonly Row[], header: Row): boolean {
  const last = above.at(-1);
  return (
    last !== undefined && (last.line + 1 < header.line || last.cells.length > 1 || /\S\s+\S/.test(last.text))
  );
}
