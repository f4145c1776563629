import { type Decoded, type Decoder, decoderFor, settlesEncoding } from './encoding.js';
import { type ReadOptions, RecordText, unreadable } from './input.js';

export interface Line {
  readonly number: number;
  readonly text: string;
  /** The line break before it. The one after it may be a CR whose LF has not arrived yet. */
  readonly after: string;
}

const NUL_ADVICE =
  'it holds a NUL byte. Give --null if NULs separate the inputs, or --encoding utf-16le if it is UTF-16.';

/** Decodes bytes to pieces of text. At a fault, it gives the text before it and then throws. */
export async function* readText(bytes: AsyncIterable<Buffer>, options: ReadOptions): AsyncGenerator<string> {
  const counter = new LineCounter();
  let items = 1;
  for await (let { text, problem } of decode(bytes, options)) {
    if (options.null) items += text.split('\0').length - 1;
    else if (text.includes('\0')) [text, problem] = [text.slice(0, text.indexOf('\0')), NUL_ADVICE];
    counter.pass(text);
    if (text) yield text;
    if (problem) throw unreadable(options.null ? items : counter.line, problem);
  }
}

async function* decode(bytes: AsyncIterable<Buffer>, options: ReadOptions): AsyncGenerator<Decoded> {
  let head = Buffer.alloc(0);
  let decoder: Decoder | undefined;
  for await (const chunk of bytes) {
    if (decoder) {
      yield decoder(chunk);
      continue;
    }
    head = Buffer.concat([head, chunk]);
    if (!settlesEncoding(head, options)) continue;
    decoder = decoderFor(head, options);
    yield decoder(head);
  }
  if (!decoder) {
    decoder = decoderFor(head, options);
    yield decoder(head);
  }
  yield decoder(undefined);
}

/** Follows the line number through pieces of text. */
export class LineCounter {
  line = 1;
  #afterCr = false;

  pass(text: string): void {
    if (text === '') return;
    this.line += (text.match(/\r\n?|\n/g)?.length ?? 0) - Number(this.#afterCr && text.startsWith('\n'));
    this.#afterCr = text.endsWith('\r');
  }
}

/** Gives each line as soon as its LF, CRLF or CR (or NUL) has arrived, in one batch for each piece of text. */
export async function* readLines(pieces: AsyncIterable<string>, nul = false): AsyncGenerator<Line[]> {
  const breaks = nul ? /\0/g : /\r\n?|\n/g;
  const unfinished = new RecordText('Is --format right?');
  let number = 1;
  let after = '';
  // Files that were joined with cat have a byte-order mark at the start of each part.
  const take = (): Line => ({ number: number++, text: unfinished.take().replace(/^\uFEFF+/, ''), after });

  for await (let piece of pieces) {
    if (after === '\r' && unfinished.empty && piece.startsWith('\n'))
      [after, piece] = ['\r\n', piece.slice(1)];
    const lines: Line[] = [];
    let start = 0;
    for (const match of piece.matchAll(breaks)) {
      unfinished.add(piece.slice(start, match.index), number);
      lines.push(take());
      after = match[0];
      start = match.index + after.length;
    }
    if (lines.length > 0) yield lines;
    unfinished.add(piece.slice(start), number);
  }
  const last = take();
  // DOS programs end a file with ^Z.
  if (last.text !== '' && last.text !== '\x1a') yield [last];
}
