import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** Starts the Chromium that CHROMIUM names, or else the one on PATH. */
export function launchChromium() {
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
  return chromium.launch({ executablePath, args: QUIET });
}
