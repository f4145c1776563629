// The messages of proto/content.proto as both ends hold them in memory. `data` is a message's body.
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

export type Direction = 'fetch' | 'store';

/** What a stream may have unanswered. */
export const MAX_OPEN_BLOCKS = 128;
export const MAX_WINDOW_BYTES = 8 * 2 ** 20;

/** A transfer fails once its link has moved nothing for this long. */
export const STALL_SECONDS = 120;
