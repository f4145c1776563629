// What lies in the node_modules folders that some code can see.
import { type Dirent, readdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { lookupsOf } from '../../../shared/code/lookups.js';

export interface Visible {
  /** Such as `pino`, `@img/colour` or `.bin/tsc`. */
  readonly name: string;
  readonly path: string;
  readonly isLink: boolean;
}

export function visibleFrom(folders: Iterable<string>): Visible[] {
  return lookupsOf(folders).flatMap((lookup) =>
    childrenOf(lookup).flatMap((child) => {
      const path = join(lookup, child.name);
      if (!/^(?:@|\.bin$)/.test(child.name))
        return { name: child.name, path, isLink: child.isSymbolicLink() };
      return childrenOf(path).map((inner) => ({
        name: `${child.name}/${inner.name}`,
        path: join(path, inner.name),
        isLink: inner.isSymbolicLink(),
      }));
    }),
  );
}

/**
 * The links by which code in `folders` reaches `packages`, each with its real target: those of pnpm, of
 * workspaces and of `.bin`, and those that are only links because their node_modules is one.
 */
export function linksTo(packages: ReadonlySet<string>, folders: Iterable<string>): [string, string][] {
  const moved = new Map<string, boolean>();
  return visibleFrom(folders).flatMap(({ name, path, isLink }): [string, string][] => {
    const parent = join(path, '..');
    if (!moved.has(parent)) moved.set(parent, realOf(parent) !== parent);
    const target = isLink || moved.get(parent) ? realOf(path) : undefined;
    if (target === undefined) return [];
    let owner = target;
    while (name.startsWith('.bin/') && owner !== '/' && !packages.has(owner)) owner = join(owner, '..');
    return packages.has(owner) ? [[path, target]] : [];
  });
}

function childrenOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

export function realOf(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch {
    return undefined;
  }
}
