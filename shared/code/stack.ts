import { readFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';

const OWN_FOLDER = import.meta.url?.replace(/[^/]*$/, '');

/**
 * Makes stacks point into a bundle's sources. Node's own support would read the source map of every
 * package as it loads; this reads one map, when a stack first needs it.
 */
export function mapStacks(bundleUrl: string): void {
  // oxlint-disable-next-line typescript/unbound-method
  const format = Error.prepareStackTrace ?? plainStack;
  const position = new RegExp(`${bundleUrl.replace(/[^\w/]/g, '\\$&')}:(\\d+):(\\d+)`, 'g');
  let map: SourceMap | undefined;

  function original(text: string, line: string, column: string): string {
    try {
      map ??= new SourceMap(JSON.parse(readFileSync(`${fileURLToPath(bundleUrl)}.map`, 'utf8')));
    } catch {
      return text;
    }
    const found = map.findEntry(Number(line) - 1, Number(column) - 1);
    // Code that the bundler added has no mapping, and would get that of an earlier line.
    if (!('originalSource' in found) || found.generatedLine !== Number(line) - 1) return text;
    return `${found.originalSource}:${found.originalLine + 1}:${found.originalColumn + 1}`;
  }

  Error.prepareStackTrace = (error, frames): unknown => {
    const stack: unknown = format(error, usersFrames(frames));
    return typeof stack === 'string' ? stack.replace(position, original) : stack;
  };
}

/** Leaves out warmpool's frames, and those of Node.js that led only to them, unless the error is warmpool's own. */
function usersFrames(frames: NodeJS.CallSite[]): NodeJS.CallSite[] {
  const isOwn = (frame: NodeJS.CallSite): boolean => frame.getFileName()?.startsWith(OWN_FOLDER) === true;
  const lastOfUser = frames.findLastIndex(
    (frame) => !isOwn(frame) && !/^(node:|$)/.test(frame.getFileName() ?? ''),
  );
  const end = frames.findIndex((frame, index) => index > lastOfUser && isOwn(frame));
  if (end === 0) return frames;
  return frames.slice(0, end < 0 ? undefined : end).filter((frame) => !isOwn(frame));
}

function plainStack(error: Error, frames: { toString(): string }[]): string {
  return [Error.prototype.toString.call(error), ...frames].join('\n    at ');
}
