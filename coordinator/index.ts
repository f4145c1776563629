export { type FileRef, file } from '../shared/files/file-ref.js';
export type { WorkerInfo } from '../shared/identity.js';
export type { Lock, Queue, SharedEvent, WaitOptions } from '../shared/shared-objects.js';
export type {
  BroadcastOptions,
  ImapOptions,
  MapOptions,
  PoolOptions,
  ResultInfo,
  Settled,
  SshHost,
  TaskOptions,
} from './api/options.js';
export type { Pool, PoolEvents, Task } from './api/pool.js';
export type { PoolStatus } from './api/status.js';
export { TaskError } from './api/task-error.js';
export { createPool } from './pool/create.js';
