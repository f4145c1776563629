import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pino from 'pino';

export async function answer() {
  const folder = mkdtempSync(join(tmpdir(), 'warmpool-test-'));
  const destination = join(folder, 'log');
  const options = { destination, colorize: false, ignore: 'time,pid,hostname' };
  pino({ transport: { target: 'pino-pretty', options } }).info('hello');
  let text = '';
  for (; !text.endsWith('\n'); await sleep(10))
    text = readFileSync(destination, { encoding: 'utf8', flag: 'a+' });
  rmSync(folder, { recursive: true });
  return text;
}
