import { existsSync } from 'node:fs';
import type { Options } from 'yargs';

/** More likely the next flag, after a value that was forgotten, than a value. */
const FLAG = /^(--$|--[a-z][\w-]*(=|$)|-h$)/i;

/**
 * Respells the arguments of `run` and `map` that yargs would misread: a value that begins with a dash, the
 * file `-`, and a file named `help`.
 */
export function plainWords(args: readonly string[], flags: Readonly<Record<string, Options>>): string[] {
  if (args[0] !== 'run' && args[0] !== 'map') return [...args];
  const words: string[] = [];
  for (const [at, word] of args.entries()) {
    if (word === '--') return [...words, ...args.slice(at)];
    const before = words.at(-1) ?? '';
    const isValue = before.startsWith('--') && flags[before.slice(2)]?.requiresArg && !FLAG.test(word);
    if (isValue) words.push(word.startsWith('-') ? `${words.pop()}=${word}` : word);
    else if (word === 'help' && (args.length > 2 || existsSync(word))) words.push('./help');
    else words.push(word === '-' ? '' : word);
  }
  return words;
}
