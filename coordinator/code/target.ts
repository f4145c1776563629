import { sep } from 'node:path';
import { SHIPPED_FILES } from '../../shared/code/import-bundle.js';

/** What to build, and where it will run. */
export interface Target {
  readonly use: 'local' | 'shipped' | 'program';
  /** The real path of the task module or program. */
  readonly file: string;
  readonly external: readonly string[];
}

/** Where a file of this machine lies in an archive. Keeping the whole path keeps every relative one true. */
export function shippedPath(path: string): string {
  const steps = sep === '/' ? path.split('/') : path.replace(':', '').split(sep);
  return [SHIPPED_FILES, ...steps.filter(Boolean)].join('/');
}

/** The name by which a bundle asks for a source file's `Place`. */
export function placeName(target: Target, path: string): string {
  return target.use === 'shipped' ? shippedPath(path) : path;
}
