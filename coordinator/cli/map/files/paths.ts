// With `--transfer`, an input is a path.
import { realpathSync } from 'node:fs';
import { basename, dirname, extname, isAbsolute, join, resolve } from 'node:path';
import { type Input, UnfitInput } from '../input/input.js';
import { ROOT } from '../tasks/errand.js';

/** The placeholders that `--transfer` adds. */
export const PATH_FIELDS = ['.', '/', '//', '/.'];

/** Throws UnfitInput unless the input can be sent. */
export function pathOf({ value }: Input): string {
  if (typeof value !== 'string' || value === '' || /\0|\p{Surrogate}/u.test(value))
    throw new UnfitInput('it is no path, which --transfer needs');
  checkDepth(value);
  if (resolve(value) === '/') throw new UnfitInput('the root folder cannot be sent');
  return value;
}

/** What `{}` and the other placeholders stand for. */
export function fieldsOfPath(given: string): Map<string, string> {
  // A program would take a leading dash for an option.
  const path = (isAbsolute(given) ? ROOT : given.startsWith('-') ? './' : '') + given;
  const trimmed = path.replace(/\/+$/, '');
  const bare = (text: string): string => text.slice(0, text.length - extname(text).length);
  const folder = dirname(trimmed);
  return new Map([
    ['', path],
    ['.', bare(trimmed)],
    ['/', basename(trimmed)],
    ['//', folder === ROOT ? `${ROOT}/` : folder],
    ['/.', bare(basename(trimmed))],
  ]);
}

/** The system stays at the root when a path climbs above it, but in an agent's folder that would lead outside. */
export function checkDepth(path: string): void {
  if (!path.includes('..')) return;
  let depth = 0;
  for (const step of (isAbsolute(path) ? path : `${process.cwd()}/${path}`).split('/')) {
    if (step !== '' && step !== '.') depth += step === '..' ? -1 : 1;
    if (depth < 0) throw new UnfitInput('its path climbs above the root folder');
  }
}

/** As `resolve`, but `link/..` is what the system takes it for. */
export function locate(path: string): string {
  const climbs = path.lastIndexOf('../');
  try {
    if (climbs > 0)
      return resolve(join(realpathSync.native(path.slice(0, climbs + 3)), path.slice(climbs + 3)));
  } catch {
    // Its folders do not exist yet.
  }
  return resolve(path);
}
