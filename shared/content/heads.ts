// Apart from messages.ts, which pools without agents load too.
import { codecOf } from '../wire/proto.js';
import type { BlockReply, BlockRequest } from './messages.js';

export const requests = codecOf<Omit<BlockRequest, 'data'>>('warmpool.BlockRequest');
export const replies = codecOf<Omit<BlockReply, 'data'>>('warmpool.BlockReply');
