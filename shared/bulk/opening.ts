import type { Hello } from '../protocol/messages.js';
import { codecOf } from '../wire/proto.js';

/** The first message of a bulk connection, which proto/bulk.proto explains. */
export interface Opening {
  readonly purpose: 'fetch' | 'store' | 'link';
  readonly key: string;
}

export const openings = codecOf<Opening>('warmpool.Opening');

export function linkKey({ agentId, attempt }: Hello): string {
  return `${agentId} ${attempt}`;
}

/** Its name in ALPN. */
export const BULK_PROTOCOL = 'warmpool-bulk';
