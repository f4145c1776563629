// What the pool's tests share: a task module, and ways to look at outcomes.
import { project, start } from '../../support/processes.js';

export const TASKS = `
import { setTimeout as sleep } from 'node:timers/promises';
export const echo = (value) => value;
export const add = (a, b) => a + b;
export const nothing = () => {};
export function fail(message) { throw new RangeError(message); }
export function even(n) { if (n % 2) throw new Error('odd ' + n); return n; }
export function where() { return this.worker; }
export async function gate(name, value) { await this.event(name).wait(); return value; }
export async function forever() { await this.event('started').set(); await sleep(1e9, 0, { signal: this.signal }); }
export function count(n) { for (let i = 0; i < n; i++) this.emit(i); return n; }
export function print(stream, text) { process[stream].write(text); }
`;

/** The error that a task or promise fails with. */
export function failureOf(task) {
  return task.then(
    (value) => Promise.reject(new Error(`Expected a failure, and got ${JSON.stringify(value)}`)),
    (error) => error,
  );
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export const range = (length) => Array.from({ length }, (_, index) => index);

export const never = () => new Promise(() => {});

/** Starts a program under plain Node.js, with `pool` made of one worker on `tasks`. */
export function program(body, options = {}, tasks = TASKS) {
  const cwd = project({
    'tasks.js': tasks,
    'job.js': `import { createPool } from 'warmpool';
      const pool = await createPool('tasks.js', ${JSON.stringify({ workers: 1, ...options })});
      ${body}`,
  });
  return start(['job.js'], { cwd });
}
