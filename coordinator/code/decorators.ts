// esbuild knows no types, so it cannot emit them as decorators' metadata.
import { dirname, join } from 'node:path';
import { say } from '../monitor/say.js';
import type { Bundle } from './bundle.js';
import { statOf } from './locate.js';
import { configChain } from './tsconfig.js';

const warned = new Set<string>();

/** Warns, once for each tsconfig.json that asks for metadata, if one of its sources has decorators. */
export function warnOfDecorators({ code, sources }: Bundle): void {
  if (!code.includes('__decorateClass(')) return;
  for (const [path, source] of sources) {
    if (!/\.[cm]?tsx?$/.test(path) || !/(?:^|[({;,}])\s*(?:export\s+)?@[\w$]/m.test(source)) continue;
    const config = nearestConfig(dirname(path));
    if (config === undefined || warned.has(config) || !asksForMetadata(config)) continue;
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

function asksForMetadata(path: string): boolean | undefined {
  const answers = configChain(path).map(({ config }) => config?.compilerOptions?.emitDecoratorMetadata);
  return answers.find((answer) => answer !== undefined);
}
