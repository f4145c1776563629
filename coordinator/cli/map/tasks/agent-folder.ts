import {
  chmodSync,
  constants,
  copyFileSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { placeOf } from '../../../../shared/identity.js';

export interface ShippedFile {
  /** Relative to the working directory. */
  readonly path: string;
  readonly mode: number;
}

/** Where one worker of an agent runs commands: a temporary folder that stands for the coordinator's disk. */
export class AgentFolder {
  readonly root: string;
  readonly cwd: string;
  readonly #shipped = new Set<string>();
  /** Lists the files of the running command, for the replacement of a worker that is killed. */
  readonly #record: string;
  /** One that ends in a slash goes with all that it holds. */
  #lent: string[] = [];

  /** Takes over the folder that a killed predecessor left, if any. `cwd` is a path from its root. */
  constructor(workerId: string, cwd: string) {
    const prefix = `warmpool-shipped-${placeOf(workerId)}-`;
    this.root = leftBehind(prefix) ?? mkdtempSync(join(tmpdir(), prefix));
    this.cwd = resolve(join(this.root, cwd));
    this.#record = join(this.root, '.warmpool-lent');
    try {
      this.#lent = JSON.parse(readFileSync(this.#record, 'utf8')) as string[];
    } catch {
      // No command was running.
    }
    this.end();
    mkdirSync(this.cwd, { recursive: true });
  }

  /** `from` is where the pool's `files` have put the coordinator's working directory. */
  ship(from: string, files: readonly ShippedFile[]): void {
    for (const { path, mode } of files) {
      const target = join(this.cwd, path);
      mkdirSync(dirname(target), { recursive: true });
      copy(join(from, path), target, mode);
      this.#shipped.add(target);
    }
  }

  holds(path: string): boolean {
    return resolve(path).startsWith(`${this.root}/`);
  }

  /** Puts an input in its place until `tidy`. It is a copy, since commands change, remove and refuse links. */
  lend(from: string, to: string): void {
    const stats = statSync(from);
    this.#makeWayFor(to);
    if (!stats.isDirectory()) return copy(from, to, stats.mode & 0o111 ? 0o755 : 0o644);
    mkdirSync(to, { recursive: true });
    for (const name of readdirSync(from)) this.lend(join(from, name), `${to}/${name}`);
  }

  /** Makes the folder of an output, and has `tidy` remove all that comes to be there. */
  expect(path: string): void {
    this.#makeWayFor(path);
    if (!lstatSync(path, { throwIfNoEntry: false })) this.#lent.push(`${resolve(path)}/`);
  }

  #makeWayFor(path: string): void {
    const parent = dirname(path);
    if (!lstatSync(parent, { throwIfNoEntry: false })) {
      this.#makeWayFor(parent);
      mkdirSync(parent, { recursive: true });
    }
    const whole = resolve(path);
    if (this.holds(whole) && !this.#shipped.has(whole) && !`${this.cwd}/`.startsWith(`${whole}/`))
      this.#lent.push(whole);
  }

  /** The command is about to start. */
  begin(): void {
    writeFileSync(this.#record, JSON.stringify(this.#lent));
  }

  /** The command is over. */
  end(): void {
    this.tidy();
    this.#lent = [];
    rmSync(this.#record, { force: true });
  }

  /** Removes what was lent or expected, but no folder in which the command has left anything else. */
  tidy(): void {
    for (const path of this.#lent.toReversed()) {
      try {
        const stats = this.holds(path) && lstatSync(resolve(path), { throwIfNoEntry: false });
        if (!stats) continue;
        if (stats.isDirectory() && !path.endsWith('/')) rmdirSync(path);
        else rmSync(resolve(path), { recursive: true });
      } catch {
        // It is reported with the other files that were left.
      }
    }
  }

  hasLeftFiles(): boolean {
    const holdsAny = (folder: string): boolean =>
      readdirSync(folder, { withFileTypes: true }).some((entry) => {
        const path = join(folder, entry.name);
        return entry.isDirectory() ? holdsAny(path) : !this.#shipped.has(path);
      });
    return holdsAny(this.root);
  }

  /** Removes the shipped files, and the folder unless commands have left work in it. */
  close(): void {
    if (!this.hasLeftFiles()) return rmSync(this.root, { recursive: true });
    for (const path of this.#shipped) rmSync(path, { force: true });
  }
}

function copy(from: string, to: string, mode: number): void {
  // An earlier copy may be cut short, changed or read-only.
  rmSync(to, { force: true });
  copyFileSync(from, to, constants.COPYFILE_FICLONE);
  chmodSync(to, mode);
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
