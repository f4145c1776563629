import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Journal } from '../../../coordinator/journal/journal.js';

/** An empty directory that lasts for one test. */
export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), 'warmpool-journal-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export async function open(path, fingerprint = 'code') {
  const journal = await Journal.open(path, fingerprint, (error) => {
    throw error;
  });
  onTestFinished(() => journal.close());
  return journal;
}

/** Every name, time of change and byte under a directory. */
export function contents(directory) {
  return ['.', ...readdirSync(directory, { recursive: true, encoding: 'utf8' }).sort()].map((name) => {
    const path = join(directory, name);
    const stats = statSync(path);
    return [name, stats.mtimeMs, stats.isFile() && readFileSync(path, 'hex')];
  });
}
