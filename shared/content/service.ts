import type { MethodDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { packageFile } from '../package-file.js';
import type { BlockReply, BlockRequest } from './messages.js';

export const contentService = loadSync(packageFile('proto/content.proto'), { defaults: true })[
  'warmpool.Content'
] as unknown as Record<'Fetch' | 'Store', MethodDefinition<Partial<BlockRequest>, BlockReply>>;
