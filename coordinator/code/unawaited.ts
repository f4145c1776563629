import type { Metafile } from 'esbuild';

/**
 * The places where CommonJS loads a module that has top-level await, itself or in its imports. esbuild
 * bundles them without complaint, into code that reads the exports before they are set.
 */
export function unawaitedImports(code: string, metafile: Metafile): { importer: string; path: string }[] {
  const waiting = new Set(
    [...code.matchAll(/= __esm\(\{\n +async (".*")\(\) \{$/gm)].map((match) => match[1]),
  );
  return Object.entries(metafile.inputs).flatMap(([importer, { format, imports }]) =>
    imports
      .filter(({ kind }) => kind === 'require-call' || (kind === 'import-statement' && format === 'cjs'))
      .filter(({ path }) => waiting.has(JSON.stringify(path)))
      .map(({ path }) => ({ importer, path })),
  );
}
