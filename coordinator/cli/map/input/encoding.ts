import { isAscii, isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';
import { UsageError } from '../../../../shared/usage-error.js';
import type { ReadOptions } from './input.js';

/** The text up to the first problem, if there is one. */
export interface Decoded {
  readonly text: string;
  readonly problem?: string;
}

/** Is given each chunk, and then undefined. */
export type Decoder = (chunk: Buffer | undefined) => Decoded;

/** Longer marks come first, since UTF-32LE's begins with UTF-16LE's. */
const MARKS = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
  ['efbbbf', 'utf-8'],
] as const;
const ARCHIVES = [
  ['504b0304', 'a zip archive or a workbook. Save the sheet as CSV'],
  ['d0cf11e0', 'an Excel workbook. Save the sheet as CSV'],
  ['1f8b08', 'compressed twice. Pipe it through zcat, and give --format'],
  ['28b52ffd', 'compressed with zstd. Pipe it through zstdcat, and give --format'],
  ['fd377a58', 'compressed with xz. Pipe it through xzcat, and give --format'],
] as const;
const SAMPLE_BYTES = 64;
/** Western text has few accented letters in a row, while other scripts have whole words of them. */
const LONGEST_WESTERN_RUN = 3;
const NAME_IT = 'Name its encoding with --encoding, such as windows-1252, windows-1251 or shift_jis.';

const iconv = (): typeof Iconv => createRequire(import.meta.url)('iconv-lite') as typeof Iconv;

export function checkEncoding(name: string): void {
  if (!iconv().encodingExists(name)) {
    throw new UsageError(
      `--encoding ${String(name)} is unknown. Try utf-8, utf-16le, windows-1252 or shift_jis.`,
    );
  }
}

/** Whether these first bytes settle the encoding. One short line does, so that a pipe need not send more. */
export function settlesEncoding(head: Buffer, options: ReadOptions): boolean {
  if (head.length >= SAMPLE_BYTES) return true;
  const hex = head.toString('hex');
  if (MARKS.some(([mark]) => mark.length > hex.length && mark.startsWith(hex))) return false;
  if (options.null || MARKS.some(([mark]) => hex.startsWith(mark))) return true;
  if (head.includes(0) && head.length % 2 === 1) return false;
  const unbrokenJson = options.format === 'json' && !head.includes(0);
  return head.length > 1 && (unbrokenJson || head.includes('\n') || head.includes('\r'));
}

/** A byte-order mark decides, then `--encoding`, then the bytes themselves. */
export function decoderFor(head: Buffer, options: ReadOptions): Decoder {
  const hex = head.toString('hex', 0, 4);
  const archive = ARCHIVES.find(([magic]) => hex.startsWith(magic));
  if (archive) throw new UsageError(`this is not text: it is ${archive[1]}.`);
  const marked = MARKS.find(([mark]) => hex.startsWith(mark))?.[1];
  const name = marked ?? options.encoding ?? (options.null ? 'utf-8' : unmarkedUtf16(head));
  if (name === undefined) return utf8Decoder(options.note);
  return /^utf-?8$/i.test(name) ? utf8Decoder(undefined) : namedDecoder(name);
}

/** UTF-16 of mostly Latin text has a zero in every other byte. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const sample = head.subarray(0, SAMPLE_BYTES);
  if (sample.length < SAMPLE_BYTES && !sample.includes('\n') && !sample.includes('\r')) return undefined;
  const zeros = (parity: number): number =>
    sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.max(even, odd) < sample.length / 3 || Math.min(even, odd) > sample.length / 16) return undefined;
  return odd > even ? 'utf-16le' : 'utf-16be';
}

function namedDecoder(name: string): Decoder {
  const decoder = iconv().getDecoder(name);
  // iconv-lite marks bad bytes with U+FFFD, but in Unicode files that may be the text itself.
  const unitBytes = /^(utf-?16|ucs-?2)/i.test(name) ? 2 : /^utf-?32/i.test(name) ? 4 : 1;
  const damage = unitBytes > 1 ? /\p{Surrogate}/u : /\uFFFD/;
  let bytes = 0;
  let held = '';
  return (chunk) => {
    bytes += chunk?.length ?? 0;
    const all = held + (chunk ? decoder.write(chunk) : (decoder.end() ?? ''));
    held = chunk && /[\uD800-\uDBFF]/.test(all.slice(-1)) ? all.slice(-1) : '';
    const text = all.slice(0, all.length - held.length);
    const at = !chunk && bytes % unitBytes !== 0 ? 0 : text.search(damage);
    return at === -1
      ? { text }
      : { text: text.slice(0, at), problem: `this is not valid ${name}. ${NAME_IT}` };
  };
}

/** With `note`, an input whose first bytes beyond ASCII are not UTF-8 is read as Windows-1252, if it looks so. */
function utf8Decoder(note: ReadOptions['note'] | undefined): Decoder {
  let kind: 'ascii' | 'utf-8' | 'windows-1252' = note ? 'ascii' : 'utf-8';
  let held = Buffer.alloc(0);

  const decodeRun = (run: Buffer): string | undefined => {
    if (isUtf8(run)) {
      if (kind === 'windows-1252') return undefined;
      kind = 'utf-8';
      return run.toString();
    }
    if (kind === 'utf-8' || run.length > LONGEST_WESTERN_RUN) return undefined;
    const text = iconv().decode(run, 'windows-1252');
    if (text.includes('\uFFFD')) return undefined;
    if (kind === 'ascii') note?.('not UTF-8, so read as Windows-1252. If that is wrong, give --encoding.');
    kind = 'windows-1252';
    return text;
  };

  return (chunk) => {
    const all = chunk ? Buffer.concat([held, chunk]) : held;
    const bytes = all.subarray(0, chunk ? wholeRunsLength(all) : all.length);
    held = all.subarray(bytes.length);
    if (isAscii(bytes)) return { text: bytes.toString('latin1') };
    if (kind !== 'windows-1252' && isUtf8(bytes)) return { text: decodeRun(bytes) ?? '' };
    let text = '';
    for (const [, ascii, run] of bytes.toString('latin1').matchAll(/([^\x80-\xff]*)([\x80-\xff]*)/g)) {
      text += ascii;
      const decoded = run ? decodeRun(Buffer.from(run, 'latin1')) : '';
      if (decoded === undefined) {
        const problem =
          kind === 'windows-1252' ? 'this does not look like Windows-1252' : 'this is not UTF-8';
        return { text, problem: `${problem}. ${NAME_IT}` };
      }
      text += decoded;
    }
    return { text };
  };
}

/** Leaves out a short run of non-ASCII bytes at the end, and the last character of a long one. */
function wholeRunsLength(bytes: Buffer): number {
  const tail = bytes.subarray(-16);
  const lastAscii = tail.findLastIndex((byte) => byte < 0x80);
  const cut =
    lastAscii !== -1 || tail.length < 16 ? lastAscii + 1 : tail.findLastIndex((byte) => byte >= 0xc0);
  return cut === -1 ? bytes.length : bytes.length - tail.length + cut;
}
