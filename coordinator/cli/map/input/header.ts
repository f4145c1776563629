// Which row names the columns, and when that is in doubt.
import { headsFigures, isFigure, isFilled, isScale, isSpaced, most, valuesIn } from './cells.js';
import { unreadable } from './input.js';
import { type Row, widthOf } from './rows.js';

/** The first lines as one delimiter would split them. */
export interface Reading {
  readonly delimiter: string;
  readonly above: readonly Row[];
  readonly header: Row;
  readonly below: readonly Row[];
  readonly blankBelow: boolean;
}

/** Passes over titles: rows with one cell, and narrow rows that a blank line sets apart. */
export function headerIndex(rows: readonly Row[]): number {
  return rows.findIndex((row, index) => {
    const width = widthOf(row.cells);
    const [next, below] = [rows[index + 1], rows.slice(index + 1).filter(isFilled)];
    const narrow = most(below, ({ cells }) => widthOf(cells) > width);
    if (narrow && lacksNames(row, below)) return true;
    if (width < 2 || (narrow && row.cells.filter((cell) => cell.trim()).length < 2)) return false;
    return !(narrow && next && !isFilled(next));
  });
}

/** Whether a row such as `id,,` is a header with unnamed columns, and not a title that a spreadsheet padded. */
function lacksNames(row: Row, below: readonly Row[]): boolean {
  const [next, ...rest] = below;
  if (next?.line !== row.line + 1 || next.cells.length !== row.cells.length || !isFilled(row)) return false;
  const values = valuesIn(next, rest);
  if (row.cells.some((cell, at) => cell.trim() !== '' && values[at])) return true;
  return values.includes(true) && !isScale(next) && !row.cells.some((cell) => /\S\s+\S/.test(cell));
}

/** Says what was assumed about the header, where the user may have meant otherwise. */
export function noteHeader(reading: Reading, note: (message: string) => void): void {
  const { above, header, below } = reading;
  const [next, ...rest] = below;
  const values = next && widthOf(next.cells) > widthOf(header.cells) ? valuesIn(next, rest) : undefined;
  const mayBePaddedTitle = values && !header.cells.some((cell, at) => cell.trim() !== '' && values[at]);
  if (valuesIn(header, below).includes(true)) {
    note(
      `line ${header.line} is taken as the header, but looks like data. If it is, give --no-header. If not, --header-line ${header.line} ends this notice.`,
    );
  } else if (above.length > 0 || isSpacedAlone(reading) || mayBePaddedTitle) {
    note(`line ${header.line} is taken as the header. If that is wrong, give --header-line.`);
  }
}

export function refuseDoubtfulHeader(reading: Reading, usual: string): void {
  const { above, header, below } = reading;
  const next = below[0];
  const width = widthOf(header.cells);
  const doubt = (problem: string, first: Row, second: Row): Error =>
    unreadable(
      first.line,
      `${problem}, so either could be the header. Give --header-line ${first.line} or --header-line ${second.line}, or --no-header if neither is.`,
    );
  if (
    above[0] &&
    header.cells.some((cell) => /^\s*-?[\d.]+\s*$|:\/\//.test(cell)) &&
    !isSetApart(above, header)
  ) {
    throw doubt(`this looks like a title, but line ${header.line} looks like data`, above[0], header);
  }
  if (above[0] && mayBeOneColumn(reading, usual)) {
    throw doubt(`this may name a single column, or be a title above line ${header.line}`, above[0], header);
  }
  if (!next || (widthOf(next.cells) > width && lacksNames(header, below))) return;
  if (width > 1 && widthOf(next.cells) > width && most(below, ({ cells }) => widthOf(cells) > width)) {
    throw doubt(`it has ${width} fields and line ${next.line} has ${widthOf(next.cells)}`, header, next);
  }
  if (mayBeTitle(reading)) throw doubt(`this may be a title above line ${next.line}`, header, next);
}

/** Lists in the cells of one column, such as `a|b` or `Smith, John`, look like a table below a title. */
function mayBeOneColumn({ above, header, below, delimiter }: Reading, usual: string): boolean {
  if (above.some(({ cells }) => cells.length > 1) || above.at(-1)?.line !== header.line - 1) return false;
  if (isSpaced(header) && !headsFigures(header, below)) return true;
  if (delimiter === usual) return false;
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
  if (!next || next.cells.some((cell) => isFigure(cell) || cell.trim() === '')) return false;
  const { cells: first } = reading.header;
  // Headings that span several columns leave empty cells after them.
  const spans = first.some((cell, at) => at > 0 && cell.trim() === '' && Boolean(next.cells[at]));
  const signs = [
    isSpacedAlone(reading),
    first.some((cell) => isFigure(cell)),
    spans,
    headsFigures(next, rest),
  ];
  return signs.filter(Boolean).length >= 2;
}

/** A remark, or prose with a blank line or names below it. */
export function mayBeTitle(reading: Reading): boolean {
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
