import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as esbuild from 'esbuild';
import type { Context } from 'warmpool/worker';

type Esbuild = typeof esbuild;

// The first call starts esbuild's own process, which then serves every task of this worker.
export async function setup(): Promise<Esbuild> {
  await esbuild.transform('');
  return esbuild;
}

export const teardown = (backend: Esbuild) => backend.stop();

/** Links are counted but not followed, so a loop cannot trap the walk and no link counts a file twice. */
export async function list(directory: string) {
  const entries = await readdir(directory, { withFileTypes: true });
  const pathOf = ({ name }: { name: string }) => join(directory, name);
  return {
    directories: entries.filter((entry) => entry.isDirectory()).map(pathOf),
    scripts: entries.filter((entry) => entry.isFile() && /\.[cm]?js$/.test(entry.name)).map(pathOf),
    links: entries.filter((entry) => entry.isSymbolicLink()).length,
  };
}

/** Gives the sizes in bytes, and writes nothing. Throws a SyntaxError if the file does not parse. */
export async function minify(this: Context<Esbuild>, file: string) {
  const source = await readFile(file);
  try {
    const { code } = await this.backend.transform(source, { minify: true, charset: 'utf8' });
    return { before: source.length, after: Buffer.byteLength(code) };
  } catch (error) {
    const [first] = (error as Partial<esbuild.TransformFailure>).errors ?? [];
    throw first?.location ? new SyntaxError(`line ${first.location.line}: ${first.text}`) : error;
  }
}
