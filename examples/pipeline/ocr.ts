import { createRequire } from 'node:module';
import { createWorker, OEM, type Worker } from 'tesseract.js';
import type { Context, FileRef } from 'warmpool/worker';

// The language comes from a package, so that no host has to download it.
const english: { langPath: string } = createRequire(import.meta.url)('@tesseract.js-data/eng');

export const setup = () =>
  createWorker('eng', OEM.LSTM_ONLY, { langPath: english.langPath, cacheMethod: 'none' });

export async function teardown(this: Context<Worker>): Promise<void> {
  await this.backend.terminate();
}

export async function read(this: Context<Worker>, screenshot: FileRef): Promise<string> {
  const { data } = await this.backend.recognize(screenshot.path);
  return data.text.replace(/\s+/g, ' ').trim();
}
