// Apart from messages.ts, which pools without agents load too.

import { borrow } from '../spare-memory.js';
import { codecOf } from '../wire/proto.js';
import { BLOCK_BYTES } from './content.js';
import type { BlockReply, BlockRequest } from './messages.js';

export const requests = codecOf<Omit<BlockRequest, 'data'>>('warmpool.BlockRequest');
export const replies = codecOf<Omit<BlockReply, 'data'>>('warmpool.BlockReply');

export function roomForBlock(bytes: number): Buffer | undefined {
  return bytes <= BLOCK_BYTES ? borrow(bytes) : undefined;
}
