import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createPool } from 'warmpool';
import { project, ROOT } from '../support/processes.js';
import { findChromium, QUIET } from './chromium.js';

const TASKS = `
import { chromium } from 'playwright-core';
export async function setup({ launch, retires }) {
  const browser = await chromium.launch(launch);
  if (retires) browser.on('disconnected', () => this.retire());
  const { processInfo } = await (await browser.newBrowserCDPSession()).send('SystemInfo.getProcessInfo');
  return { browser, page: await browser.newPage(), pid: processInfo.find(({ type }) => type === 'browser').id };
}
export const teardown = ({ browser }) => browser.close();
export function browserPid() { return this.backend.pid; }
export function double(n) {
  return this.backend.page.evaluate((n) => new Promise((resolve) => setTimeout(resolve, 50, 2 * n)), n);
}`;

const INPUTS = Array.from({ length: 200 }, (_, n) => n);

/** Gives a function that runs a job on four browsers, kills one of them during it, and counts the failures. */
async function browsers(retires) {
  const dir = project({ 'tasks.js': TASKS });
  symlinkSync(join(ROOT, 'node_modules/playwright-core'), join(dir, 'node_modules/playwright-core'));
  const pool = await createPool(join(dir, 'tasks.js'), {
    workers: 4,
    data: { launch: { executablePath: findChromium(), args: QUIET }, retires },
  });
  onTestFinished(() => pool.terminate());
  const stopped = [];
  pool.on('worker', ({ worker, state }) => state === 'stopped' && stopped.push(worker.id));
  return async (retries) => {
    await pool.waitForWorkers(4);
    const pid = await pool.apply('browserPid');
    const onItem = (_, index) => index === 20 && process.kill(pid, 'SIGKILL');
    const items = await pool.map('double', INPUTS, { retries, settled: true, onItem });
    expect(items.every(({ ok, input, value }) => !ok || value === 2 * input)).toBe(true);
    // Before the next job, the replacement has to have proved itself.
    await pool.waitForWorkers(4);
    await pool.map('double', INPUTS.slice(0, 40));
    return { failed: items.filter(({ ok }) => !ok).length, replaced: stopped.splice(0).length };
  };
}

test('a worker whose Chromium is killed fails few tasks, none with a retry, and is replaced', async () => {
  const job = await browsers(false);
  const { failed, replaced } = await job(0);
  expect(failed).toBeGreaterThan(0);
  expect(failed).toBeLessThanOrEqual(10);
  expect(replaced).toBe(1);
  expect(await job(1)).toEqual({ failed: 0, replaced: 1 });
}, 240_000);

test('with retire() in its handler, it fails hardly more than the task that was running', async () => {
  const { failed, replaced } = await (await browsers(true))(0);
  expect(failed).toBeLessThanOrEqual(2);
  expect(replaced).toBe(1);
}, 240_000);
