import { readFileSync } from 'node:fs';
import { expect } from 'vitest';

export const TASKS = `
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { file } from 'warmpool/worker';

const text = (ref) => readFileSync(ref.path, 'utf8');
let taught;

export const setup = (data) => data?.model && text(data.model);
export function model() { return this.backend; }
export function teach(ref) { taught = ref; }
export const recall = () => text(taught);
export const echo = (value) => value;
export const look = (ref) => ({ name: ref.name, path: ref.path, text: text(ref) });
export const list = (ref) => readdirSync(ref.path, { recursive: true }).sort();
export const execute = (ref) => execFileSync(ref.path, { encoding: 'utf8' });
export const read = (path) => readFileSync(path, 'utf8');
export const name = (path) => file(path);
export function write(content, name = 'out.txt') {
  writeFileSync(join(this.scratch, name), content);
  return file(join(this.scratch, name));
}
export function append(ref, more = '+') { return write.call(this, text(ref) + more, ref.name); }
export function writeFolder() {
  const root = join(this.scratch, 'site');
  mkdirSync(join(root, 'empty'), { recursive: true });
  writeFileSync(join(root, 'a.txt'), 'a');
  writeFileSync(join(root, 'run.sh'), '#!/bin/sh\\necho ran', { mode: 0o755 });
  symlinkSync('a.txt', join(root, 'link.txt'));
  return { root: file(root), inner: file(join(root, 'a.txt')) };
}
export function overwrite(path, content) {
  writeFileSync(path, content);
  return file(path);
}
export function scratch(ending) {
  const found = readdirSync(this.scratch);
  writeFileSync(join(this.scratch, 'litter'), '');
  this.emit(this.scratch);
  if (ending === 'throw') throw new Error('no');
  if (ending === 'crash') process.kill(process.pid, 'SIGKILL');
  if (ending === 'hang') return sleep(600_000);
  return found;
}
export function emitFile(ref) { this.emit({ ref }); }
export function throwFile(ref) { throw Object.assign(new Error('bad'), { ref }); }
export async function holdUntil(ref, path) {
  this.emit(this.worker.agent);
  while (!existsSync(path)) await sleep(10);
  return this.worker.agent;
}
export function where(ref) { return this.worker.agent; }
export const join2 = (a, b) => text(a) + text(b);
export const keepText = (ref, path) => writeFileSync(path, text(ref));
export async function parent(input, path, options) {
  const own = write.call(this, 'own');
  const [a, b] = await Promise.all([this.apply('append', [input], options), this.apply('append', [own], options)]);
  const joined = await this.apply('join2', [a, write.call(this, text(b), 'again')], options);
  const missing = await this.apply('look', [file('gone')]).catch((error) => error.kind);
  this.apply('keepText', [write.call(this, 'follow-up', 'last'), path], options);
  return { joined, missing, a };
}
export function delegate(input, options) { return this.apply('where', [input], options); }
export function copy(ref) { return write.call(this, readFileSync(ref.path), ref.name); }
`;

/** Each has broken a shell command or a parser somewhere. */
export const ODD_NAMES = [
  'two words.txt',
  `it's "quoted"`,
  'line\nbreak',
  'café 写真.jpg',
  '-rf',
  '$(x) %s \\',
  '__proto__',
];

export const text = (path) => readFileSync(path, 'utf8');
export const failure = (task) =>
  task.then(
    () => expect.unreachable(),
    (error) => error,
  );
