import { parse } from 'csv-parse/sync';
import { codeOf } from '../../../../shared/usage-error.js';
import { type Malformed, RecordText } from './input.js';
import type { Line } from './text.js';

export interface Row {
  readonly line: number;
  readonly text: string;
  readonly cells: readonly string[];
}

export interface Dialect {
  readonly delimiter: string;
  /** Otherwise a quote is text like any other. */
  readonly quotes: boolean;
  /** Spaces after a delimiter belong to no cell. */
  readonly spaced: boolean;
}

export const QUOTES_ADVICE = 'If quotes are only text here, give --no-quotes';

/** The number of cells up to the last one that holds something. 0 for an empty row. */
export function widthOf(cells: readonly string[]): number {
  return cells.findLastIndex((cell) => cell.trim() !== '') + 1;
}

/**
 * Joins lines into rows. csv-parse gets one row at a time, since its stream holds a row back until
 * more input follows.
 */
export class Rows {
  readonly #dialect: Dialect;
  readonly #open = new RecordText(`Is a quote left open? ${QUOTES_ADVICE}.`);
  #openLine = 0;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  /** Returns the row that this line completes, if any. */
  add({ number, text, after }: Line): Row | Malformed | undefined {
    if (this.#open.empty) {
      const row = this.#row(text, number, false);
      if (row) return row;
      this.#openLine = number;
      this.#open.add(text, number);
      return undefined;
    }
    this.#open.add(after + text, this.#openLine);
    const closes = text.includes('"') && this.#row(`"${text}`, number, true);
    return closes ? this.end() : undefined;
  }

  /** Returns the row that is still open, if any. */
  end(): Row | Malformed | undefined {
    if (this.#open.empty) return undefined;
    const [text, line] = [this.#open.take(), this.#openLine];
    return (
      this.#row(text, line, true) ?? {
        line,
        text,
        problem: `a quote is opened and never closed. ${QUOTES_ADVICE}`,
      }
    );
  }

  /** Undefined if the text ends inside quotes. */
  #row(text: string, line: number, multiline: boolean): Row | Malformed | undefined {
    const { delimiter, quotes, spaced } = this.#dialect;
    if (!quotes || !text.includes('"')) {
      const cells = text.split(delimiter);
      return { line, text, cells: spaced ? cells.map((cell) => cell.trimStart()) : cells };
    }
    const read = (relaxed: boolean): Row | string | undefined => {
      try {
        const options = { delimiter, ltrim: spaced, relax_quotes: relaxed, record_delimiter: '\0' };
        return { line, text, cells: parse(text, options)[0] ?? [] };
      } catch (error) {
        return codeOf(error);
      }
    };
    let row = read(false);
    // A quote in the middle of a cell, as in 5" disk, is text. So is any stray quote in a line of TSV.
    if (row === 'INVALID_OPENING_QUOTE') row = read(true);
    else if (row === 'CSV_INVALID_CLOSING_QUOTE' && delimiter === '\t' && !multiline) {
      row = { line, text, cells: text.split(delimiter) };
    }
    if (typeof row === 'object') return row;
    if (row === 'CSV_QUOTE_NOT_CLOSED') return undefined;
    return {
      line,
      text,
      problem: `text follows a closing quote. A quote inside quotes is written twice. ${QUOTES_ADVICE}`,
    };
  }
}
