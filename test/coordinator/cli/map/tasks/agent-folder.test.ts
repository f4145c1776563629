import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { AgentFolder } from '../../../../../coordinator/cli/map/tasks/agent-folder.js';
import { folder } from '../../../../support/processes.js';

let source;
beforeEach(() => {
  source = folder({ 'lib/model': 'weights', input: 'text' });
  vi.stubEnv('TMPDIR', folder());
});
afterEach(() => void vi.unstubAllEnvs());

function open(workerId) {
  const made = new AgentFolder(workerId, '');
  made.ship(source, [{ path: 'lib/model', mode: 0o440 }]);
  return made;
}

test("a replacement takes over its predecessor's folder, with the work in it but no half output", () => {
  const first = open('m.1.0');
  const { cwd } = first;
  first.lend(join(source, 'input'), join(cwd, 'in/a'));
  first.expect(join(cwd, 'out/frames'));
  first.begin();
  mkdirSync(join(cwd, 'out/frames'));
  writeFileSync(join(cwd, 'out/frames/1'), 'half');
  writeFileSync(join(cwd, 'work'), '');

  expect(open('m.1.1').cwd).toBe(cwd);
  expect(readdirSync(cwd).sort()).toEqual(['lib', 'work']);
  expect(readFileSync(join(cwd, 'lib/model'), 'utf8')).toBe('weights');
  expect(statSync(join(cwd, 'lib/model')).mode & 0o777).toBe(0o440);
  expect(open('m.10.0').cwd).not.toBe(cwd);
});

test('a shipped file that is also an input stays', () => {
  const made = open('m.1.0');
  made.lend(join(source, 'lib'), join(made.cwd, 'lib'));
  made.end();
  expect(readdirSync(join(made.cwd, 'lib'))).toEqual(['model']);
  expect(made.hasLeftFiles()).toBe(false);
});

test('a folder that others can enter, or a link, is not taken over', () => {
  const entered = open('m.1.0').root;
  chmodSync(entered, 0o777);
  const linked = open('m.1.1').root;
  expect(linked).not.toBe(entered);
  const target = join(folder(), 'target');
  renameSync(linked, target);
  symlinkSync(target, linked);
  expect([entered, linked]).not.toContain(open('m.1.2').root);
});
