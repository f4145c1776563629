// Whole commands, timed from outside, start-up included.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { check, contend, median, seconds, WORKERS } from '../measure.mjs';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const MAP = [path('../../../dist/cli.js'), 'map', '--workers', WORKERS];

/** The median milliseconds until the program prints, or, if it is to print nothing, until it ends. */
async function startUp(args, expected) {
  const times = [];
  for (let i = 0; i < 15; i++) {
    const start = performance.now();
    const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
    const closed = once(child, 'close');
    const [output] = await Promise.race([once(child.stdout, 'data'), closed.then(() => [''])]);
    times.push(performance.now() - start);
    check(String(output) === expected && (await closed)[0] === 0, 'the first result');
  }
  return median(times);
}

async function linesPerSecond(command, args, count, echoes) {
  const input = Array.from({ length: Number(count) }, (_, i) => `${i}\n`).join('');
  const time = await seconds(async () => {
    const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'inherit'] });
    child.stdin.end(input);
    const [output, [code]] = await Promise.all([text(child.stdout), once(child, 'close')]);
    check(code === 0 && output === (echoes ? input : ''), 'the output');
  });
  return count / time;
}

await contend({
  node: () => startUp(['-e', '0'], ''),
  firstResult: () => startUp([path('first-result.mjs')], '42\n'),
  firstRemoteResult: () => startUp([path('first-remote-result.mjs')], '42\n'),
  parallel: (count) =>
    linesPerSecond('parallel', ['--will-cite', '--keep-order', '--jobs', WORKERS, 'true'], count, false),
  command: (count) => linesPerSecond(process.execPath, [...MAP, '--command', 'true'], count, false),
  backend: (count) => linesPerSecond(process.execPath, [...MAP, '--backend', 'cat'], count, true),
});
