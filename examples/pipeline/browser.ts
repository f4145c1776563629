import { join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';
import { type Context, type FileRef, file } from 'warmpool/worker';

// The package travels to each host, but the browser has to be installed there.
export const setup = () => chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' });

export function teardown(this: Context<Browser>): Promise<void> {
  return this.backend.close();
}

export async function shoot(this: Context<Browser>, url: string): Promise<FileRef> {
  if (!this.backend.isConnected()) this.retire();
  const page = await this.backend.newPage({ viewport: { width: 800, height: 400 } });
  try {
    const path = join(this.scratch, 'page.png');
    await page.goto(url);
    await page.screenshot({ path });
    return file(path);
  } finally {
    await page.close();
  }
}
