import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, parse } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { folder, until } from '../support/processes.js';
import { agentsOn, processesOn, sshOf, tmpOf, warmpool } from './hosts.js';

const HOSTS = ['bare1', 'bare2'];
const GZIP = ['--transfer', '--return', 'out/{/.}.gz', '--command', 'gzip -c < {} > out/{/.}.gz'];

function photos(names, bytes) {
  const files = Object.fromEntries(names.map((name) => [name, randomBytes(bytes)]));
  const cwd = folder(files);
  const outputs = () =>
    existsSync(join(cwd, 'out')) ? readdirSync(join(cwd, 'out')).filter((name) => name.endsWith('.gz')) : [];
  const isWhole = (name) =>
    gunzipSync(readFileSync(join(cwd, 'out', `${parse(name).name}.gz`))).equals(files[name]);
  return { cwd, outputs, isWhole };
}

function map(cwd, inputs, ...flags) {
  const running = warmpool(['map', '--ssh', HOSTS.join(), '--workers', '0', '--null', ...flags], { cwd });
  running.child.stdin.end(inputs.join('\0'));
  return running;
}

test('photos that exist only here come back compressed, whatever their names', async () => {
  const odd = ['in/a b.jpg', `in/it's "$(touch x)".jpg`, 'in/two\nlines.jpg', 'in/é.jpg', '-rf.jpg'];
  const names = [...odd, ...Array.from({ length: 200 }, (_, at) => `in/${at % 7}/${at}.jpg`)];
  const { cwd, outputs, isWhole } = photos(names, 20_000);
  const spelled = (name, at) => [name, join(cwd, name), `../${parse(cwd).base}/${name}`][at % 3];
  const { code, stderr } = await map(cwd, names.map(spelled), ...GZIP).ended;
  expect(code, stderr).toBe(0);
  expect(stderr).not.toContain('left files');
  expect(outputs()).toHaveLength(names.length);
  expect(names.filter(isWhole)).toEqual(names);
  expect(processesOn(...HOSTS)).toEqual([]);
  expect(HOSTS.flatMap((host) => readdirSync(tmpOf(host))).join()).not.toContain('warmpool-shipped');
});

test('a cut link, a killed agent and a killed program leave only whole outputs, and lose none', async () => {
  const names = Array.from({ length: 120 }, (_, at) => `in/${at}.jpg`);
  const { cwd, outputs, isWhole } = photos(names, 1_000_000);
  const flags = [...GZIP, '--journal', 'journal'];
  const first = map(cwd, names, ...flags);
  await until(() => outputs().length >= 5, 120_000);
  process.kill(sshOf(first)[0].pid, 'SIGKILL');
  process.kill(agentsOn(...HOSTS).at(-1).pid, 'SIGKILL');
  await until(() => outputs().length >= 30, 120_000);
  first.child.kill('SIGKILL');
  await first.ended;
  const there = names.filter((name) => outputs().includes(`${parse(name).name}.gz`));
  expect(there.length).toBeLessThan(names.length);
  expect(there.filter(isWhole)).toEqual(there);

  const { code, stderr } = await map(cwd, names, ...flags).ended;
  expect(code, stderr).toBe(0);
  expect(names.filter(isWhole)).toEqual(names);
});

test('--ship brings a script, and what it leaves on a host is reported', async () => {
  const cwd = folder({ 'bin/copy.sh': 'mkdir -p out; echo "$1" >"out/$1"' });
  const { code, stderr } = await map(cwd, ['a'], '--ship', 'bin', '--command', 'sh bin/copy.sh {}').ended;
  expect(code, stderr).toBe(0);
  expect(stderr).toMatch(/left files on the agent bare\d, in \/tmp\/.*--return/);
});
