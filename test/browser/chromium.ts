import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

export const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** The Chromium that CHROMIUM names, or else the one on PATH. */
export function findChromium() {
  const { CHROMIUM, PATH = '' } = process.env;
  const onPath = PATH.split(delimiter).flatMap((dir) => [
    join(dir, 'chromium'),
    join(dir, 'chromium-browser'),
  ]);
  const executablePath = (CHROMIUM ? [CHROMIUM] : onPath).find((file) => existsSync(file));
  if (!executablePath) {
    const where = CHROMIUM ? `at ${CHROMIUM}` : 'on PATH';
    throw new Error(
      `No Chromium ${where}. Install it (apt-get install chromium), or set CHROMIUM to its path.`,
    );
  }
  return executablePath;
}

export function launchChromium() {
  return chromium.launch({ executablePath: findChromium(), args: QUIET });
}
