import { randomUUID } from 'node:crypto';
import { messageOf } from '../../../../shared/usage-error.js';
import type { InputRecord } from './input.js';

/** Only a number this long, or with such an exponent, can lose its value as a double. */
const LARGE_NUMBER = /\d{16}|\d[eE]\+?\d{3}/;
/** Stands in front of an integer while it passes through JSON as a string. No input can know it. */
const BIG = randomUUID();

/** Reads one JSON value. An integer beyond 2^53 becomes a BigInt. */
export function parseRecord(text: string, line: number): InputRecord {
  try {
    const value: unknown = JSON.parse(text);
    return { line, value: LARGE_NUMBER.test(text) ? parseExactly(text) : value, json: text };
  } catch (error) {
    return { line, text, problem: `not valid JSON: ${messageOf(error)}` };
  }
}

function parseExactly(text: string): unknown {
  const marked = Array.from(tokens(text), (token) => {
    const integer = /^(-?\d+)(\.0+)?$/.exec(token)?.[1];
    if (integer) return Number.isSafeInteger(Number(integer)) ? token : `"${BIG}${integer}"`;
    if (Math.abs(Number(token)) === Infinity) throw new RangeError(`the number ${token} is too large`);
    return token;
  });
  return JSON.parse(marked.join(''), (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(BIG) ? BigInt(value.slice(BIG.length)) : value,
  );
}

/** Valid JSON without the space between its tokens. */
export function compact(json: string): string {
  return /\s/.test(json) ? [...tokens(json)].join('') : json;
}

/** The members of a valid JSON object as text: strings without their quotes, and the rest as written. */
export function memberTexts(json: string): Map<string, string> {
  const members = new Map<string, string>();
  let parts: string[] = [];
  let depth = 0;
  for (const token of tokens(json)) {
    if (token === '}' || token === ']') depth--;
    if (depth > 1 || (depth === 1 && token !== ',')) parts.push(token);
    else if (parts[0] !== undefined) {
      const text = parts.slice(2).join('');
      members.set(JSON.parse(parts[0]) as string, text.startsWith('"') ? (JSON.parse(text) as string) : text);
      parts = [];
    }
    if (token === '{' || token === '[') depth++;
  }
  return members;
}

/** Strings are skipped by search, since a RegExp for them overflows its stack on long ones. */
function* tokens(json: string): Generator<string> {
  const next = /["{}[\],:]|[^\s"{}[\],:]+/g;
  const stop = /\\.|"/g;
  for (let match = next.exec(json); match; match = next.exec(json)) {
    if (match[0] === '"') {
      stop.lastIndex = next.lastIndex;
      while (stop.exec(json)?.[0].startsWith('\\'));
      next.lastIndex = stop.lastIndex;
    }
    yield json.slice(match.index, next.lastIndex);
  }
}
