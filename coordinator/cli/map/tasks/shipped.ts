import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative, sep } from 'node:path';
import { messageOf, UsageError } from '../../../../shared/usage-error.js';

export interface ShippedFile {
  /** Relative to the working directory. */
  readonly path: string;
  readonly mode: number;
  readonly bytes: Uint8Array;
}

/** Leaves room under the limit on the pool's `data`. */
const LARGEST_SHIPMENT_BYTES = 250 * 2 ** 20;

/** Reads files, and directories with all that is in them. */
export function pack(paths: readonly string[]): ShippedFile[] {
  const files = new Map<string, ShippedFile>();
  let totalBytes = 0;
  const add = (path: string): void => {
    const stats = statSync(path);
    if (stats.isDirectory()) return readdirSync(path).forEach((name) => add(join(path, name)));
    if (!stats.isFile()) throw new Error(`${path} is not a regular file.`);
    totalBytes += stats.size;
    if (totalBytes > LARGEST_SHIPMENT_BYTES) throw new Error('the files come to over 250 MiB.');
    files.set(path, { path, mode: stats.mode & 0o777, bytes: readFileSync(path) });
  };
  for (const given of paths) {
    const path = relative('.', given) || '.';
    try {
      if (path.split(sep)[0] === '..') throw new Error('it must be inside the current directory.');
      add(path);
    } catch (error) {
      throw new UsageError(`--ship ${given}: ${messageOf(error)}`);
    }
  }
  return [...files.values()];
}

/** Returns a new directory that holds the files. */
export function unpack(files: readonly ShippedFile[]): string {
  const directory = mkdtempSync(join(tmpdir(), 'warmpool-shipped-'));
  for (const { path, mode, bytes } of files) {
    mkdirSync(dirname(join(directory, path)), { recursive: true });
    writeFileSync(join(directory, path), bytes, { mode });
  }
  return directory;
}

/** Removes the shipped files, and their directory unless the commands have left work in it. */
export function clear(directory: string, files: readonly ShippedFile[]): void {
  for (const { path } of files) rmSync(join(directory, path), { force: true });
  const left = readdirSync(directory, { recursive: true, withFileTypes: true });
  if (left.every((entry) => entry.isDirectory())) rmSync(directory, { recursive: true });
  else process.stderr.write(`warmpool: the files that commands wrote on this agent are in ${directory}\n`);
}
