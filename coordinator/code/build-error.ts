import { dirname, resolve } from 'node:path';
import type { Message } from 'esbuild';
import { isBare, packageNameOf } from '../../shared/code/origin.js';
import { UsageError } from '../../shared/usage-error.js';
import type { Target } from './target.js';

export type Problem = Pick<Message, 'text' | 'location'>;

const MAX_PROBLEMS = 5;

export function buildError(target: Target, problems: readonly Problem[]): UsageError {
  const lines = problems
    .slice(0, MAX_PROBLEMS)
    .map((problem) => `${describe(target, problem)}\n  ${adviceFor(target, problem)}`);
  if (problems.length > MAX_PROBLEMS) lines.push(`and ${problems.length - MAX_PROBLEMS} more`);
  return new UsageError(
    `Cannot build the ${target.use === 'program' ? 'program' : 'task module'} ${target.file}:\n${lines.join('\n')}`,
  );
}

/** One of esbuild's messages, with the file, line and column that it is about. */
export function describe(target: Target, { location, text }: Problem): string {
  if (!location) return text;
  const excerpt = location.lineText.length <= 200 ? location.lineText.trim() : '';
  const where = `${resolve(dirname(target.file), location.file)}:${location.line}:${location.column + 1}`;
  return `${where}: ${text}${excerpt && `\n    ${excerpt}`}`;
}

function adviceFor(target: Target, { text }: Problem): string {
  const missing = /^Could not resolve "(.*)"$/.exec(text)?.[1];
  if (missing !== undefined) {
    if (!isBare(missing)) return 'Check the path, which is relative to that file.';
    const orExternal =
      target.use === 'program' ? '' : " If only the agents have it, add it to the pool's `external` option.";
    return `Run \`npm install ${packageNameOf(missing)}\`, or check "paths" in tsconfig.json if it is an alias.${orExternal}`;
  }
  if (text.startsWith('No loader is configured')) {
    const orFiles = target.use === 'program' ? '' : ", and list it in the pool's `files` option";
    return `Only JavaScript, TypeScript and JSON can be imported. Read this file with node:fs${orFiles}.`;
  }
  if (text.includes('top-level await'))
    return 'Load that module with `await import()`, or move the wait into a function.';
  return 'Correct the source there, and run again.';
}
