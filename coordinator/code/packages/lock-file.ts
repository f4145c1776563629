// The versions and checksums that a project's lock file lists, whether npm, pnpm or Yarn 1 wrote it.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export interface Locked {
  readonly name: string;
  readonly version: string;
  readonly integrity: string | undefined;
}

const NAMES = ['npm-shrinkwrap.json', 'package-lock.json', 'pnpm-lock.yaml', 'yarn.lock'];
const PNPM =
  /^ {2}['"]?\/?(@?[^@\s'"]+)@([^\s'":(]+)['"]?:\r?\n +resolution:\s+\{?\s*integrity: ([^\s,}]+)/gm;
const YARN =
  /^"?(@?[^@\s"]+)@.*:\r?\n +version "(.+)"\r?\n(?: +resolved .*\r?\n)? +integrity "?([^"\r\n]+)/gm;

export function nearestLockFile(folder: string): string | undefined {
  const found = NAMES.map((name) => join(folder, name)).find((path) => existsSync(path));
  return found ?? (dirname(folder) === folder ? undefined : nearestLockFile(dirname(folder)));
}

export function readLockFile(path: string): Locked[] {
  const text = readFileSync(path, 'utf8');
  if (!path.endsWith('.json')) {
    const rows = text.matchAll(path.endsWith('.yaml') ? PNPM : YARN);
    return Array.from(rows, ([, name = '', version = '', integrity]) => ({ name, version, integrity }));
  }
  const { packages = {} } = JSON.parse(text) as { packages?: Record<string, Partial<Locked>> };
  return Object.entries(packages).map(([place, { name, version = '', integrity }]) => ({
    name: name ?? place.replace(/^.*node_modules\//, ''),
    version,
    integrity,
  }));
}

/** Whether two entries give different checksums of one kind for the same package. */
export function conflict(a: Locked, b: Locked): boolean {
  if (a.name !== b.name || a.version !== b.version) return false;
  const [ours, theirs] = [a.integrity?.split(/\s+/) ?? [], b.integrity?.split(/\s+/) ?? []];
  const comparable = ours.filter((sum) => theirs.some((other) => other.split('-')[0] === sum.split('-')[0]));
  return comparable.length > 0 && !comparable.some((sum) => theirs.includes(sum));
}
