// Installs the pinned packages of installed/, unless they are there already.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const INSTALLED = fileURLToPath(new URL('installed', import.meta.url));

/** The benchmark's sets of them: 80 MB, and 300 MB. */
export const SMALL = ['typescript', 'tesseract.js', '@tesseract.js-data/eng'];
export const LARGE = [
  ...SMALL,
  'onnxruntime-web',
  'sql.js',
  'sharp',
  'playwright-core',
  'jsdom',
  'pdfkit',
  'prettier',
];

export function setup() {
  const stamp = `${INSTALLED}/node_modules/.installed-lock`;
  const lock = readFileSync(`${INSTALLED}/package-lock.json`, 'utf8');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return;
  const flags = ['--ignore-scripts', '--no-bin-links', '--no-audit', '--no-fund'];
  execFileSync('npm', ['ci', ...flags], { cwd: INSTALLED, stdio: ['ignore', 2, 2] });
  writeFileSync(stamp, lock);
}
