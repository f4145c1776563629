import { BLOCK_BYTES } from '../../shared/content/content.js';
import { MAX_WINDOW_BYTES } from '../../shared/content/messages.js';

const FIRST_BYTES = 2 * BLOCK_BYTES;
/** Blocks that queue for longer would hold up heartbeats, where all connections share a tunnel or a full router. */
const MAX_QUEUE_MS = 250;
/** The coordinator's word on this stream's share is good for so long. */
const SHARE_MS = 1000;

/** How many bytes a stream may have on their way: enough to fill a long link, and no more than its share. */
export class Window {
  private linkBytes = FIRST_BYTES;
  private shareBytes = FIRST_BYTES;
  private sharedAtMs = 0;
  private fastestMs = Infinity;

  get bytes(): number {
    const stale = performance.now() - this.sharedAtMs > SHARE_MS;
    return Math.min(this.linkBytes, this.shareBytes, stale ? FIRST_BYTES : Infinity);
  }

  answered(blockBytes: number, sentAtMs: number, shareBytes: number): void {
    this.shareBytes = shareBytes;
    this.sharedAtMs = performance.now();
    const tookMs = this.sharedAtMs - sentAtMs;
    this.fastestMs = Math.min(this.fastestMs, tookMs);
    const change = tookMs > this.fastestMs + MAX_QUEUE_MS ? -blockBytes / 2 : blockBytes;
    this.linkBytes = Math.min(MAX_WINDOW_BYTES, Math.max(BLOCK_BYTES, this.linkBytes + change));
  }
}
