import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { folder, until } from './processes.js';

/**
 * What processes did, kept in a file so that it survives their death. Code that starts with `prelude` can
 * `note(...words)`, wait for `opened(gate)`, and `spinUntil(gate)` without yielding.
 */
export function traceOf() {
  const dir = folder({ trace: '' });
  /** The rest of each line that starts with this word. */
  const notes = (word: string) =>
    readFileSync(join(dir, 'trace'), 'utf8')
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.split(' ')[0] === word)
      .map((line) => line.slice(word.length + 1));
  return {
    prelude: `
      import { appendFileSync, existsSync } from 'node:fs';
      const traceDir = ${JSON.stringify(dir)};
      const note = (...words) => appendFileSync(traceDir + '/trace', words.join(' ') + '\\n');
      const isOpen = (gate) => existsSync(traceDir + '/gate-' + gate);
      const opened = async (gate) => { while (!isOpen(gate)) await new Promise((wake) => setTimeout(wake, 10)); };
      const spinUntil = (gate) => { while (!isOpen(gate)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10); };
    `,
    notes,
    noted: (word: string, count = 1): Promise<string[]> =>
      until(() => notes(word).length >= count && notes(word)),
    open: (gate: string) => writeFileSync(join(dir, `gate-${gate}`), ''),
  };
}

/**
 * A trace, and a task module whose `gated` and `blocking` tasks each run until their gate is opened, and give
 * their worker's pid.
 */
export function gatedTasks() {
  const trace = traceOf();
  const source = `${trace.prelude}
    export function setup() { note('setup', process.pid); }
    export function teardown() { note('teardown', process.pid); }
    export function pid() { return process.pid; }
    export async function gated(gate) { note('start', gate); await opened(gate); note('end', gate); return process.pid; }
    export function blocking(gate) { note('start', gate); spinUntil(gate); return process.pid; }
  `;
  return { trace, source };
}
