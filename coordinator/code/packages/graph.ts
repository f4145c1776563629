import { findPackage } from '../../../shared/code/lookups.js';
import type { Manifest } from '../../../shared/code/manifest.js';
import { manifestIn } from './manifest.js';

export interface Installed {
  /** Its real path. */
  readonly folder: string;
  /** The name that it was first asked for by. */
  readonly name: string;
  readonly manifest: Manifest;
  /** The packages that it depends on, each with whether it can do without. */
  readonly needs: Map<Installed, { readonly optional: boolean }>;
}

/** Installed packages and all that they depend on, as Node finds them. It reads only package.json files. */
export class Graph {
  /** By real path. */
  readonly packages = new Map<string, Installed>();
  /** The real path of each package that was asked for and left out, by name. */
  readonly leftOut = new Map<string, string>();
  readonly #leavesOut: (name: string, folder: string) => boolean;

  constructor(leavesOut: (name: string, folder: string) => boolean = () => false) {
    this.#leavesOut = leavesOut;
  }

  /** Adds the package that `name` means in the folder `from`, if there is one. */
  addByName(name: string, from: string): Installed | undefined {
    const folder = findPackage(name, from);
    return folder === undefined ? undefined : this.add(name, folder);
  }

  add(name: string, folder: string): Installed | undefined {
    if (this.#leavesOut(name, folder)) return void this.leftOut.set(name, folder);
    const known = this.packages.get(folder);
    if (known) return known;
    const manifest = manifestIn(folder) ?? {};
    const added: Installed = { folder, name, manifest, needs: new Map() };
    this.packages.set(folder, added);
    const { dependencies, optionalDependencies = {}, peerDependencies, peerDependenciesMeta } = manifest;
    const wanted = { ...dependencies, ...optionalDependencies, ...peerDependencies, ...peerDependenciesMeta };
    for (const other of Object.keys(wanted))
      this.depend(added, other, other in optionalDependencies || !!peerDependenciesMeta?.[other]?.optional);
    return added;
  }

  depend(dependent: Installed, name: string, optional: boolean): void {
    const needed = this.addByName(name, dependent.folder);
    if (needed && !dependent.needs.has(needed)) dependent.needs.set(needed, { optional });
  }
}

/** `roots` and all that they depend on, along the dependencies that `follows` accepts. */
export function closureOf(
  roots: Iterable<Installed>,
  follows: (needed: Installed, optional: boolean) => boolean = () => true,
): Set<Installed> {
  const found = new Set(roots);
  for (const { needs } of found) {
    for (const [needed, { optional }] of needs) if (follows(needed, optional)) found.add(needed);
  }
  return found;
}
