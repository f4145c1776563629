// V8 counts what ran in the bundle, which lies in the cache, where c8 and its like do not look. So the counts are
// written once more, as if each source file had run by itself.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import type { Profiler } from 'node:inspector';
import { SourceMap } from 'node:module';
import { isAbsolute, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { takeCoverage } from 'node:v8';

/** `folder` is where Node.js writes this process's coverage. */
export function reportCoverageAtExit(bundleUrl: string, folder: string): void {
  const bundle = fileURLToPath(bundleUrl);
  const code = new Text(readFileSync(bundle, 'utf8'));
  const map = new SourceMap(JSON.parse(readFileSync(`${bundle}.map`, 'utf8')));
  process.once('exit', () => {
    // Without the folder, nobody is collecting any more.
    if (!existsSync(folder)) return;
    takeCoverage();
    const own = `coverage-${process.pid}-`;
    for (const name of readdirSync(folder).filter(
      (each) => each.startsWith(own) && /-\d+\.json$/.test(each),
    )) {
      const { result } = JSON.parse(readFileSync(join(folder, name), 'utf8')) as {
        result: Profiler.ScriptCoverage[];
      };
      const script = result.find(({ url }) => url === bundleUrl);
      if (script)
        writeFileSync(
          join(folder, `sources-${name}`),
          JSON.stringify({ result: bySource(script, code, map) }),
        );
    }
  });
}

/** Turns offsets into lines and columns, and back. Both count from 0. */
class Text {
  private readonly starts: number[];
  readonly length: number;

  constructor(text: string) {
    this.length = text.length;
    this.starts = [
      0,
      ...[...text.matchAll(/\r\n|[\n\r\u2028\u2029]/g)].map((end) => end.index + end[0].length),
    ];
  }

  position(offset: number): [line: number, column: number] {
    const line = this.starts.findLastIndex((start) => start <= offset);
    return [line, offset - (this.starts[line] as number)];
  }

  offset(line: number, column: number): number {
    return Math.min(
      (this.starts[line] ?? this.length) + column,
      (this.starts[line + 1] ?? this.length + 1) - 1,
    );
  }
}

function bySource(
  { functions }: Profiler.ScriptCoverage,
  code: Text,
  map: SourceMap,
): Profiler.ScriptCoverage[] {
  const sources = new Map<string, { text: Text; functions: Profiler.FunctionCoverage[] }>();
  for (const path of map.payload.sources.filter((source) => isAbsolute(source) && existsSync(source))) {
    const text = new Text(readFileSync(path, 'utf8'));
    const ranges = [{ startOffset: 0, endOffset: text.length, count: 1 }];
    sources.set(path, { text, functions: [{ functionName: '', isBlockCoverage: true, ranges }] });
  }

  /** Where the character at this offset came from. Code that the bundler added came from nowhere. */
  function origin(offset: number): { path: string; offset: number } | undefined {
    const [line, column] = code.position(offset);
    const found = map.findEntry(line, column);
    if (!('originalSource' in found)) return undefined;
    const path = found.originalSource;
    // The indentation before a line's first mapping belongs to the end of the line before.
    const beyond = found.generatedLine === line ? column - found.generatedColumn : Infinity;
    const at = sources.get(path)?.text.offset(found.originalLine, found.originalColumn + beyond);
    return at === undefined ? undefined : { path, offset: at };
  }

  for (const covered of functions) {
    const path = origin(covered.ranges[0]?.startOffset ?? 0)?.path;
    const ranges = covered.ranges.map(({ startOffset, endOffset, count }) => {
      const [start, last] = [origin(startOffset), origin(endOffset - 1)];
      const within = start && last && start.path === path && last.path === path && start.offset < last.offset;
      return within ? [{ startOffset: start.offset, endOffset: last.offset + 1, count }] : [];
    });
    if (path && ranges[0]?.length) sources.get(path)?.functions.push({ ...covered, ranges: ranges.flat() });
  }
  return [...sources].map(([path, source]) => ({
    scriptId: '0',
    url: pathToFileURL(path).href,
    functions: source.functions,
  }));
}
