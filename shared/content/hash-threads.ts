import { once } from 'node:events';
import { constants, open } from 'node:fs/promises';
import { Worker } from 'node:worker_threads';
import { usableCores } from '../cores.js';
import { packageFile } from '../package-file.js';
import { blocksIn } from './content.js';
import { Gate } from './gate.js';

/** More than these outrun any link, and each takes about 10 MB. */
const MAX_THREADS = 4;
const DIGEST_BYTES = 32;
const threaded = new Gate(1);

export interface HashJob {
  readonly fd: number;
  readonly size: number;
  /** The first block that no thread has taken. */
  readonly next: Int32Array;
  readonly digests: Uint8Array;
}

/** The digests of a file's blocks, joined. Undefined after any trouble, which the ordinary way can then explain. */
export function digestsByThreads(path: string, size: number): Promise<Uint8Array | undefined> {
  return threaded.pass(() => runThreads(path, size)).catch(() => undefined);
}

async function runThreads(path: string, size: number): Promise<Uint8Array | undefined> {
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const workerData: HashJob = {
    fd: file.fd,
    size,
    next: new Int32Array(new SharedArrayBuffer(4)),
    digests: new Uint8Array(new SharedArrayBuffer(DIGEST_BYTES * blocksIn(size))),
  };
  const run = async (): Promise<boolean> => {
    // The program's preloads are not meant for it.
    const thread = new Worker(packageFile('dist/hash-thread.js'), { workerData, execArgv: [], env: {} });
    return (await once(thread, 'exit'))[0] === 0;
  };
  const count = Math.min(MAX_THREADS, usableCores());
  const ends = await Promise.all(Array.from({ length: count }, () => run().catch(() => false)));
  await file.close();
  return ends.every(Boolean) ? workerData.digests : undefined;
}
