import { createReadStream, fstatSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { codeOf, messageOf, UsageError } from '../../../shared/usage-error.js';
import { say } from '../../monitor/say.js';
import { parseCount } from '../flag-values.js';
import type { MapFlags } from './flags.js';
import { checkEncoding } from './input/encoding.js';
import type { InputRecord, ReadOptions } from './input/input.js';
import { formatOf, readRecords } from './input/read.js';

/** The file or stdin that the inputs come from. */
export interface Source {
  readonly name: string;
  readonly records: AsyncIterable<InputRecord>;
  close(): void;
}

export function openSource(flags: MapFlags): Source {
  // yargs turns the usual `-` into an empty string.
  const file = flags.file === '-' || flags.file === '' ? undefined : flags.file;
  const name = file ?? 'stdin';
  const options = readOptions(flags, file, (message) => say(`${name}: ${message}`));
  const stream = file === undefined ? process.stdin : openFile(file);
  if (file === undefined && process.stdin.isTTY) say('reading inputs from the terminal. Ctrl-D ends them.');
  return { name, records: readRecords(stream, options), close: () => void stream.destroy() };
}

function readOptions(flags: MapFlags, file: string | undefined, note: ReadOptions['note']): ReadOptions {
  const format = flags.format ?? (file === undefined || flags.null ? 'lines' : formatOf(file));
  const delimiter = flags.delimiter?.replace(/^(\\t|tab)$/i, '\t');
  const header = flags['header-line'];
  const headerLine = header === undefined ? undefined : parseCount('header-line', header, 1);
  if (flags.null && format !== 'lines') throw new UsageError(`--null is for lines, not for ${format}.`);
  if ((delimiter !== undefined || headerLine !== undefined) && format !== 'csv' && format !== 'tsv') {
    throw new UsageError('--delimiter and --header-line are for tables. Add --format csv.');
  }
  if (delimiter !== undefined && !/^[^"\r\n]$/u.test(delimiter)) {
    throw new UsageError(`--delimiter needs one character, such as ';' or '\\t', not "${delimiter}".`);
  }
  if (flags.encoding !== undefined) checkEncoding(flags.encoding);
  return { format, null: flags.null, encoding: flags.encoding, delimiter, headerLine, note };
}

function openFile(file: string): Readable {
  let fd: number;
  try {
    fd = openSync(file, 'r');
  } catch (error) {
    const reason = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new UsageError(`Cannot read ${file}: ${reason}.`);
  }
  const stats = fstatSync(fd);
  if (stats.isDirectory())
    throw new UsageError(`${file} is a folder. For its files, pipe in: find ${file} -type f`);
  // A plain read of a quiet pipe cannot be cancelled, and would hold the process open.
  return stats.isFIFO() && process.platform === 'linux'
    ? new Socket({ fd, writable: false })
    : createReadStream(file, { fd });
}
