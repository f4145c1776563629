import { chmodSync, readdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { unpack } from '../../../../../coordinator/cli/map/tasks/shipped.js';
import { folder } from '../../../../support/processes.js';

const FILES = [{ path: 'lib/model', mode: 0o444, bytes: Buffer.from('weights') }];
beforeEach(() => void vi.stubEnv('TMPDIR', folder()));
afterEach(() => void vi.unstubAllEnvs());

test("a replacement takes over its predecessor's folder, with the work in it", () => {
  const first = unpack(FILES, 'm.1.0');
  writeFileSync(join(first, 'work'), '');
  expect(unpack(FILES, 'm.1.1')).toBe(first);
  expect(readdirSync(first).sort()).toEqual(['lib', 'work']);
  expect(readFileSync(join(first, 'lib/model'), 'utf8')).toBe('weights');
  expect(unpack(FILES, 'm.10.0')).not.toBe(first);
});

test('a folder that others can enter, or a link, is not taken over', () => {
  const open = unpack(FILES, 'm.1.0');
  chmodSync(open, 0o777);
  const linked = unpack(FILES, 'm.1.1');
  expect(linked).not.toBe(open);
  const target = join(folder(), 'target');
  renameSync(linked, target);
  symlinkSync(target, linked);
  expect([open, linked]).not.toContain(unpack(FILES, 'm.1.2'));
});
