import { hostname } from 'node:os';
import { threadId } from 'node:worker_threads';

/** Thread 0 is a process's main thread. */
export const here = (): string => `host ${hostname()}, process ${process.pid}, thread ${threadId}`;
