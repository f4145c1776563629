import { fileURLToPath } from 'node:url';

/** The path of a file of this package. Both `shared/` and the flat `dist/` lie one level below its root. */
export function packageFile(relativePath: string): string {
  return fileURLToPath(new URL(`../${relativePath}`, import.meta.url));
}
