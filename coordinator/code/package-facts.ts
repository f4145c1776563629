import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export interface Manifest {
  readonly name?: string;
  readonly type?: string;
  readonly gypfile?: boolean;
  readonly binary?: unknown;
  readonly cpu?: unknown;
  readonly optionalDependencies?: Readonly<Record<string, string>>;
}

const PLATFORM_PACKAGE = /(?:linux|darwin|win32|windows)(?:musl)?-(?:x64|arm64|64)/;

/** The folder of the installed package that a file belongs to, and the name it is installed under. */
export function installedPackage(file: string): { folder: string; name: string } | undefined {
  const match = /^.*[/\\]node_modules[/\\]((?:@[^/\\]+[/\\])?[^/\\]+)/.exec(file);
  return match ? { folder: match[0], name: (match[1] ?? '').replace('\\', '/') } : undefined;
}

/** The closest package.json at or above a folder. */
export function nearestManifest(folder: string): { folder: string; manifest: Manifest } {
  try {
    return { folder, manifest: JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) ?? {} };
  } catch {
    return dirname(folder) === folder ? { folder, manifest: {} } : nearestManifest(dirname(folder));
  }
}

export function isEsModule(file: string): boolean {
  return (
    file.endsWith('.mjs') ||
    (file.endsWith('.js') && nearestManifest(dirname(file)).manifest.type === 'module')
  );
}

/** Whether a package holds an add-on, builds one, or picks a binary for its platform from other packages. */
export function hasNativeParts(folder: string): boolean {
  const { gypfile, binary, cpu, optionalDependencies } = nearestManifest(folder).manifest;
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
