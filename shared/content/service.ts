import type { MethodDefinition } from '@grpc/grpc-js';
import { serviceOf } from '../wire/proto.js';
import { prepend } from './buffers.js';
import type { BlockReply, BlockRequest } from './messages.js';

const plain =
  serviceOf<Record<'Fetch' | 'Store', MethodDefinition<Partial<BlockRequest>, BlockReply>>>(
    'warmpool.Content',
  );

/** The key of the field `data`, in both messages. */
const DATA_KEY = (9 << 3) | 2;

/** Writes the same bytes as `serialize`, but leaves a large block where it is. Its length takes three bytes. */
function inPlace<Message extends { data?: Uint8Array }>(
  serialize: (message: Message) => Buffer,
): (message: Message) => Buffer {
  return (message) => {
    const { data } = message;
    if (!data || data.length < 2 ** 14) return serialize(message);
    const { length } = data;
    const field = Uint8Array.of(DATA_KEY, length | 0x80, (length >> 7) | 0x80, length >> 14);
    return prepend(Buffer.concat([serialize({ ...message, data: undefined }), field]), data);
  };
}

export const contentService: typeof plain = {
  Fetch: { ...plain.Fetch, responseSerialize: inPlace(plain.Fetch.responseSerialize) },
  Store: { ...plain.Store, requestSerialize: inPlace(plain.Store.requestSerialize) },
};
