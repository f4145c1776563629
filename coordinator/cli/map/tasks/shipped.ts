import {
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative, sep } from 'node:path';
import { MAX_PAYLOAD_BYTES } from '../../../../shared/codec/format.js';
import { placeOf } from '../../../../shared/identity.js';
import { messageOf, UsageError } from '../../../../shared/usage-error.js';

export interface ShippedFile {
  /** Relative to the working directory. */
  readonly path: string;
  readonly mode: number;
  readonly bytes: Uint8Array;
}

/** Leaves room under the limit on the pool's `data`. */
const LARGEST_SHIPMENT_BYTES = MAX_PAYLOAD_BYTES - 6 * 2 ** 20;

/** Reads files, and directories with all that is in them. */
export function pack(paths: readonly string[]): ShippedFile[] {
  const files = new Map<string, ShippedFile>();
  let totalBytes = 0;
  const add = (path: string): void => {
    const stats = statSync(path);
    if (stats.isDirectory()) return readdirSync(path).forEach((name) => add(join(path, name)));
    if (!stats.isFile()) throw new Error(`${path} is not a regular file.`);
    totalBytes += stats.size;
    if (totalBytes > LARGEST_SHIPMENT_BYTES)
      throw new Error(`the files come to over ${LARGEST_SHIPMENT_BYTES / 2 ** 20} MiB.`);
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

/** Returns a directory that holds the files: the one that a killed predecessor left, or else a new one. */
export function unpack(files: readonly ShippedFile[], workerId: string): string {
  const prefix = `warmpool-shipped-${placeOf(workerId)}-`;
  const directory = leftBehind(prefix) ?? mkdtempSync(join(tmpdir(), prefix));
  for (const { path, mode, bytes } of files) {
    const target = join(directory, path);
    mkdirSync(dirname(target), { recursive: true });
    // An earlier copy may be cut short, changed or read-only.
    rmSync(target, { force: true });
    writeFileSync(target, bytes, { mode });
  }
  return directory;
}

/** Anyone can make an entry of this name, so only a real directory that is private to this user counts. */
function leftBehind(prefix: string): string | undefined {
  let names: string[];
  try {
    names = readdirSync(tmpdir());
  } catch {
    // Some systems let users write there, but not list it.
    return undefined;
  }
  return names
    .filter((name) => name.startsWith(prefix))
    .map((name) => join(tmpdir(), name))
    .find((path) => {
      const stats = lstatSync(path, { throwIfNoEntry: false });
      return stats?.isDirectory() && stats.uid === process.getuid?.() && (stats.mode & 0o077) === 0;
    });
}

/** Removes the shipped files, and their directory unless the commands have left work in it. */
export function clear(directory: string, files: readonly ShippedFile[]): void {
  for (const { path } of files) rmSync(join(directory, path), { force: true });
  const left = readdirSync(directory, { recursive: true, withFileTypes: true });
  if (left.every((entry) => entry.isDirectory())) rmSync(directory, { recursive: true });
  else process.stderr.write(`warmpool: the files that commands wrote on this agent are in ${directory}\n`);
}
