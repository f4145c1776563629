import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { Queue, QueueEvents, Worker } from 'bullmq';
import { contend, roundTrip, throughput, WORKERS } from '../measure.mjs';

const BULK = 1000;
const connectionTo = (port) => ({ host: '127.0.0.1', port: Number(port) });

async function startRedis() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));
  const flags = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--appendonly', 'no'];
  const redis = spawn('redis-server', flags, { cwd: tmpdir(), stdio: ['ignore', 'pipe', 'inherit'] });
  process.on('exit', () => redis.kill());
  await new Promise((resolve, reject) => {
    redis.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve());
    redis.on('exit', () => reject(new Error('Redis did not start')));
  });
  return { redis, port };
}

async function measured(measure, concurrency) {
  const { redis, port } = await startRedis();
  const workers = Array.from({ length: WORKERS }, () =>
    fork(import.meta.filename, ['work', port, concurrency]),
  );
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  // The stream of events is how results come back, so it must not be trimmed before they are read.
  const queue = new Queue('bench', { connection: connectionTo(port), streams: { events: { maxLen: 1e6 } } });
  const events = new QueueEvents('bench', { connection: connectionTo(port), lastEventId: '0' });
  await events.waitUntilReady();

  const waiting = new Map();
  events.on('completed', ({ jobId, returnvalue }) => waiting.get(jobId)(returnvalue.value));
  const unsent = [];
  const send = async () => {
    while (unsent.length > 0) await queue.addBulk(unsent.splice(0, BULK));
  };
  const echo = (value) =>
    new Promise((resolve) => {
      const jobId = `job${waiting.size}`;
      waiting.set(jobId, resolve);
      if (unsent.push({ name: 'echo', data: { value }, opts: { jobId, removeOnComplete: true } }) === 1)
        queueMicrotask(send);
    });

  const figure = await measure(echo);
  await Promise.all([queue.close(), events.close()]);
  for (const child of [...workers, redis]) {
    child.kill();
    await once(child, 'exit');
  }
  return figure;
}

await contend({
  apply: (count, concurrency) => measured((echo) => throughput(echo, Number(count)), concurrency),
  roundTrip: () => measured((echo) => roundTrip(echo, 2000), 1),
  async work(port, concurrency) {
    const worker = new Worker('bench', async ({ data }) => data, {
      connection: connectionTo(port),
      concurrency: Number(concurrency),
    });
    process.on('disconnect', () => process.exit());
    await worker.waitUntilReady();
    process.send('ready');
  },
});
