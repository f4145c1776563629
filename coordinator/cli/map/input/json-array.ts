import { type InputRecord, RecordText, unreadable } from './input.js';
import { compact, parseRecord } from './json.js';
import { LineCounter } from './text.js';

const STRING_STOP = /["\\\n]/g;
const TRY_JSONL = 'If it has one JSON value a line, give --format jsonl.';

/** Gives each element of one JSON array as soon as its last character has arrived. */
export async function* readJsonArray(pieces: AsyncIterable<string>): AsyncGenerator<InputRecord> {
  const scanner = new ArrayScanner();
  for await (const piece of pieces) yield* scanner.scan(piece);
  scanner.end();
}

/** Only finds where elements begin and end; `JSON.parse` judges what is in them. */
class ArrayScanner {
  readonly #counter = new LineCounter();
  readonly #element = new RecordText('Is a quote or a bracket left open?');
  #place: 'before' | 'between' | 'element' | 'behind element' | 'after' = 'before';
  #elementLine = 1;
  #depth = 0;
  #inString = false;
  #escaped = false;

  *scan(piece: string): Generator<InputRecord> {
    for (let at = 0; at < piece.length; ) {
      if (this.#place !== 'element') {
        const char = piece.charAt(at);
        if (!this.#beginsElement(char)) {
          this.#counter.pass(char);
          at++;
          continue;
        }
      }
      const end = this.#elementEnd(piece, at);
      const text = piece.slice(at, end);
      this.#element.add(text, this.#elementLine);
      this.#counter.pass(text);
      if (end === undefined) return;
      at = end;
      this.#place = 'behind element';
      const record = parseRecord(this.#element.take(), this.#elementLine);
      yield 'value' in record ? { ...record, json: compact(record.json ?? '') } : record;
    }
  }

  end(): void {
    if (this.#place === 'before' || this.#place === 'after') return;
    const line = this.#place === 'element' ? this.#elementLine : this.#counter.line;
    throw unreadable(line, 'the JSON array is not closed. Is the file cut short?');
  }

  #beginsElement(char: string): boolean {
    if (char.trim() === '' || (char === '\x1a' && this.#place === 'after')) return false;
    const { line } = this.#counter;
    if (this.#place === 'after') throw unreadable(line, `there is more after the JSON array. ${TRY_JSONL}`);
    if (this.#place === 'before') {
      if (char !== '[')
        throw unreadable(line, `this is not a JSON array: it starts with ${char}. ${TRY_JSONL}`);
      this.#place = 'between';
    } else if (char === ']') {
      this.#place = 'after';
    } else if (this.#place === 'behind element') {
      if (char !== ',') throw unreadable(line, `not valid JSON: expected , or ] but found ${char}`);
      this.#place = 'between';
    } else if (char === ',' || char === '}') {
      throw unreadable(line, `not valid JSON: expected a value but found ${char}`);
    } else {
      this.#place = 'element';
      this.#elementLine = line;
    }
    return this.#place === 'element';
  }

  #elementEnd(piece: string, from: number): number | undefined {
    for (let at = from; at < piece.length; at++) {
      if (this.#inString && !this.#escaped) {
        STRING_STOP.lastIndex = at;
        if (!STRING_STOP.test(piece)) return undefined;
        at = STRING_STOP.lastIndex - 1;
      }
      const char = piece.charAt(at);
      if (this.#inString) {
        if (char === '\n') throw unreadable(this.#elementLine, 'not valid JSON: a string is not closed.');
        this.#inString = this.#escaped || char !== '"';
        this.#escaped = !this.#escaped && char === '\\';
        if (!this.#inString && this.#depth === 0) return at + 1;
      } else if (this.#depth === 0 && ',]} \t\r\n'.includes(char)) return at;
      else if (char === '"') this.#inString = true;
      else if (char === '[' || char === '{') this.#depth++;
      else if ((char === ']' || char === '}') && --this.#depth === 0) return at + 1;
    }
    return undefined;
  }
}
