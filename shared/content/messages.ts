// The messages of the service Content, which proto/ explains, as both ends hold them in memory.
import type { ContentErrorKind } from './content.js';

export interface BlockRequest {
  readonly id: number;
  readonly hash: Buffer;
  readonly size: number;
  readonly index: number;
  readonly upload: string;
  readonly resumed: boolean;
  readonly data: Uint8Array;
  readonly savedBytes: number;
  readonly remainingBytes: number;
}

export interface BlockReply {
  readonly id: number;
  readonly data: Uint8Array;
  readonly stored: boolean;
  readonly error: ContentErrorKind | '';
  readonly detail: string;
  readonly windowBytes: number;
}

export const RUN_HEADER = 'run';

/**
 * How many requests a stream may have unanswered. What they, or their answers, send against the flow of the blocks
 * then fits in the smallest of socket buffers, so the two ends cannot wait for each other.
 */
export const MAX_OPEN_BLOCKS = 128;
export const MAX_WINDOW_BYTES = 8 * 2 ** 20;

/** A transfer fails once its link has moved nothing for this long. */
export const STALL_SECONDS = 120;
