// What a package.json, and the place of a package, say about it.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Manifest, readManifest } from '../../../shared/code/manifest.js';
import type { Platform } from '../../../shared/code/platform.js';

const PLATFORM_PACKAGE = /(?:linux|darwin|win32|windows)(?:musl)?-(?:x64|arm64|64)/;

/** The folder of the installed package that a path is or lies in. A workspace's package has none. */
export function installedFolder(path: string): string | undefined {
  return /^.*\/node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path)?.[0];
}

export function nameOfInstalled(folder: string): string {
  return folder.replace(/^.*\/node_modules\//, '');
}

export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(`${folder}/`);
}

export function manifestIn(folder: string): Manifest | undefined {
  try {
    return readManifest(folder);
  } catch {
    return undefined;
  }
}

/** The closest package.json at or above a folder. */
export function nearestManifest(folder: string): Manifest {
  return manifestIn(folder) ?? (dirname(folder) === folder ? {} : nearestManifest(dirname(folder)));
}

/** Every package that a manifest mentions, for any purpose. */
export function declaredNames(manifest: Manifest): string[] {
  const { dependencies, devDependencies, optionalDependencies, peerDependencies } = manifest;
  return Object.keys({ ...dependencies, ...devDependencies, ...optionalDependencies, ...peerDependencies });
}

export function isEsModule(file: string): boolean {
  return file.endsWith('.mjs') || (file.endsWith('.js') && nearestManifest(dirname(file)).type === 'module');
}

/** Whether npm would install the package on that platform. */
export function fits({ os, cpu, libc }: Manifest, platform: Platform): boolean {
  return admits(os, platform.os) && admits(cpu, platform.cpu) && admits(libc, platform.libc);
}

function admits(rule: Manifest['os'], value: string): boolean {
  const terms = [rule ?? []].flat();
  if (terms.includes(`!${value}`)) return false;
  return terms.includes(value) || terms.includes('any') || terms.every((term) => term.startsWith('!'));
}

/** Whether a package holds an add-on, builds one, or picks a binary for its platform from other packages. */
export function hasNativeParts(folder: string): boolean {
  const { gypfile, binary, cpu, optionalDependencies } = manifestIn(folder) ?? {};
  if (gypfile || binary || cpu) return true;
  return (
    Object.keys(optionalDependencies ?? {}).some((name) => PLATFORM_PACKAGE.test(name)) || holdsAddOn(folder)
  );
}

function holdsAddOn(folder: string): boolean {
  return readdirSync(folder, { withFileTypes: true }).some((child) =>
    child.isDirectory()
      ? child.name !== 'node_modules' && !child.name.startsWith('.') && holdsAddOn(join(folder, child.name))
      : child.name === 'binding.gyp' || /^[^.].*\.node$/.test(child.name),
  );
}
