// The options `env` and `execArgv`: how a worker's process is started, on any machine.

import type { PoolOptions } from '../../api/options.js';
import { say } from '../../monitor/say.js';
import { type Rule, rule } from './validate.js';

/** The flags of the program that its workers get by default. All but `--expose-gc` take a value. */
const INHERITED =
  /^(?:--(?:max|min|initial)-(?:old-space|semi-space|heap)-size|--expose-gc|--conditions|-C)$/;

const isName = (name: string): boolean => /^[^=\0]+$/.test(name);
const isText = (value: unknown): value is string => typeof value === 'string' && !value.includes('\0');

export const ENV: Rule = {
  expected: "variables, such as { MODE: 'fast' } or ['API_KEY', 'MODE=fast']",
  secret: true,
  accepts: (value) =>
    Array.isArray(value)
      ? value.every((each) => isText(each) && isName(each.split('=', 1)[0] as string))
      : typeof value === 'object' &&
        value !== null &&
        !(Symbol.iterator in value) &&
        Object.entries(value).every(([name, each]) => isName(name) && (each === undefined || isText(each))),
};

export const EXEC_ARGV = rule(
  "a list of Node.js flags, such as ['--max-old-space-size=8000']",
  (value) => Array.isArray(value) && value.every(isText) && (value[0]?.startsWith('-') ?? true),
);

function entriesOf(env: PoolOptions['env'] = {}): [name: string, value: string | undefined][] {
  if (!Array.isArray(env)) return Object.entries(env);
  return env.map((pair: string) => {
    const at = pair.indexOf('=');
    return at < 0 ? [pair, undefined] : [pair.slice(0, at), pair.slice(at + 1)];
  });
}

/** Later sources win. A name without a value has the program's own. */
export function environmentOf(...sources: PoolOptions['env'][]): Record<string, string> {
  const entries: [string, string][] = [];
  for (const [name, given] of new Map(sources.flatMap((source) => entriesOf(source)))) {
    const value = given ?? process.env[name];
    if (value === undefined)
      say(`env names ${name}, which this program does not have, so it is not passed on.`);
    else entries.push([name, value]);
  }
  return Object.fromEntries(entries);
}

/** The flags that match, each as one word. V8 takes `_` for `-`. */
function flagsIn(words: readonly string[], wanted: RegExp): string[] {
  return words.flatMap((word, index) => {
    const spelled = word.split('=', 1)[0] as string;
    const name = spelled.replaceAll('_', '-');
    if (!wanted.test(name)) return [];
    if (name === '--expose-gc') return [name];
    const value = word.includes('=') ? word.slice(spelled.length + 1) : words[index + 1];
    return [`${name === '-C' ? '--conditions' : name}=${value}`];
  });
}

/** The default of `execArgv`. NODE_OPTIONS counts too, since agents do not have the program's. */
export function inheritedFlags(): string[] {
  const options = process.env.NODE_OPTIONS?.match(/(?:"(?:\\.|[^"])*"|[^ "])+/g) ?? [];
  return flagsIn([...options.map((word) => word.replaceAll('"', '')), ...process.execArgv], INHERITED);
}

/** The conditions under which Node.js resolves packages with these flags, besides its own. */
export function conditionsOf(execArgv: readonly string[]): string[] {
  return flagsIn(execArgv, /^(?:--conditions|-C)$/).map((flag) => flag.slice('--conditions='.length));
}
