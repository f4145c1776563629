// esbuild knows no types, so it cannot emit them as decorators' metadata.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { say } from '../monitor/say.js';
import type { Bundle } from './bundle.js';
import { statOf } from './locate.js';

interface Config {
  readonly extends?: string | readonly string[];
  readonly compilerOptions?: { readonly emitDecoratorMetadata?: boolean };
}

const MAX_BASES = 20;
const STRING = String.raw`("(?:\\.|[^"\\])*")`;

const warned = new Set<string>();

/** Warns, once for each tsconfig.json that asks for metadata, if one of its sources has decorators. */
export function warnOfDecorators({ code, sources }: Bundle): void {
  if (!code.includes('__decorateClass(')) return;
  for (const [path, source] of sources) {
    if (!/\.[cm]?tsx?$/.test(path) || !/(?:^|[({;,}])\s*(?:export\s+)?@[\w$]/m.test(source)) continue;
    const config = nearestConfig(dirname(path));
    if (config === undefined || warned.has(config) || !asksForMetadata(config, MAX_BASES)) continue;
    warned.add(config);
    say(
      `${config} sets emitDecoratorMetadata, but ${path} is built without it, so \`design:type\` and \`design:paramtypes\` will be undefined. ` +
        'If a library needs them, compile with tsc and give warmpool the JavaScript.',
    );
  }
}

function nearestConfig(folder: string): string | undefined {
  const path = join(folder, 'tsconfig.json');
  if (statOf(path)?.isFile()) return path;
  return dirname(folder) === folder ? undefined : nearestConfig(dirname(folder));
}

/** Undefined if neither this file nor one that it extends says. */
function asksForMetadata(path: string, depth: number): boolean | undefined {
  const config = readConfig(path);
  let answer = config.compilerOptions?.emitDecoratorMetadata;
  for (const base of depth > 0 ? [config.extends ?? []].flat().reverse() : []) {
    const file = locateBase(path, base);
    if (file !== undefined) answer ??= asksForMetadata(file, depth - 1);
  }
  return answer;
}

/** It may have comments and trailing commas. */
function readConfig(path: string): Config {
  try {
    const text = readFileSync(path, 'utf8')
      .replace(new RegExp(String.raw`${STRING}|//.*|/\*[^]*?\*/`, 'g'), '$1')
      .replace(new RegExp(String.raw`${STRING}|,(?=\s*[}\]])`, 'g'), '$1');
    return JSON.parse(text.trim()) ?? {};
  } catch {
    return {};
  }
}

function locateBase(from: string, base: string): string | undefined {
  for (const id of [`${base}.json`, `${base}/tsconfig.json`, base]) {
    try {
      return createRequire(from).resolve(id);
    } catch {
      // It has one of the other forms.
    }
  }
  return undefined;
}
