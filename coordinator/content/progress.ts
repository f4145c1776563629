import { formatBytes } from '../monitor/figures.js';
import { say } from '../monitor/say.js';
import type { Traffic } from './traffic.js';

const LOOK_MS = 5000;
const watched = new WeakSet<Traffic>();

/**
 * Says how far the transfers have come, for as long as they have more than a few seconds to go. It speaks ever more
 * rarely, down to once a minute. A flow of small files that keeps up with its tasks is not worth a word.
 */
export function watchProgress(traffic: Traffic): void {
  if (watched.has(traffic)) return;
  watched.add(traffic);
  const moved = (): number => traffic.sentBytes + traffic.receivedBytes;
  const start = moved();
  const look = (before: number, waitedMs: number): void => {
    const { remainingBytes } = traffic;
    if (remainingBytes === 0) return void watched.delete(traffic);
    const perSecond = (moved() - before) / (waitedMs / 1000);
    const long = remainingBytes > 2 * perSecond;
    if (long) {
      const [done, all, rate] = [moved() - start, moved() - start + remainingBytes, perSecond].map(
        formatBytes,
      );
      say(`Moving packages and files: ${done} of ${all}, at ${rate}/s.`);
    }
    wait(long ? Math.min(60_000, waitedMs * 1.5) : LOOK_MS);
  };
  const wait = (ms: number): void => void setTimeout(look, ms, moved(), ms).unref();
  wait(LOOK_MS);
}
