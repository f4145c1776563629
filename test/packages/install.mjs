// Installs the pinned packages of installed/, unless they are there already.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const INSTALLED = fileURLToPath(new URL('installed', import.meta.url));

export function setup() {
  const stamp = `${INSTALLED}/node_modules/.installed-lock`;
  const lock = readFileSync(`${INSTALLED}/package-lock.json`, 'utf8');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return;
  const flags = ['--ignore-scripts', '--no-bin-links', '--no-audit', '--no-fund'];
  execFileSync('npm', ['ci', ...flags], { cwd: INSTALLED, stdio: ['ignore', 2, 2] });
  writeFileSync(stamp, lock);
}
