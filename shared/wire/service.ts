import type { MethodDefinition } from '@grpc/grpc-js';
import type { Frame } from './frames.js';
import { serviceOf } from './proto.js';

export const service = serviceOf<{
  Join: MethodDefinition<Frame, Frame>;
  Send: MethodDefinition<Frame, object>;
  Status: MethodDefinition<object, { json: string }>;
}>('warmpool.Coordinator');

/** How much may be on its way over a connection. */
export const WINDOW_BYTES = 32 * 1024 * 1024;

export const CHANNEL_OPTIONS = {
  // Bodies travel in pieces, so only the list of held tasks in `Joined` can be large.
  'grpc.max_receive_message_length': 64 * 1024 * 1024,
  'grpc-node.flow_control_window': WINDOW_BYTES,
  'grpc-node.max_session_memory': 1024,
  'grpc.enable_channelz': 0,
};
