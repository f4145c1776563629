import { expect, test } from 'vitest';
import { clusterOf, poolOf } from '../../support/pools.js';
import { isAlive, until } from '../../support/processes.js';
import { traceOf } from '../../support/trace.js';

const DEATHS = `
  const never = () => new Promise(() => {});
  export const exit = () => { console.error('last words'); process.exit(3); };
  export const exitWell = () => process.exit(0);
  export const kill = () => { process.kill(process.pid, 'SIGKILL'); return never(); };
  export const segfault = () => { process.kill(process.pid, 'SIGSEGV'); return never(); };
  export const abort = () => process.abort();
  export const exhaust = () => { for (const kept = []; ; ) kept.push(new Array(1e5).fill(0.5)); };
  export const uncaught = () => { setImmediate(() => { throw new RangeError('stray'); }); return never(); };
  export const unhandled = () => { void Promise.reject(new Error('dropped')); return never(); };
  export const fine = () => 'fine';
`;

test('each way to die fails only its own task, and says how', async () => {
  const { pool } = await clusterOf(DEATHS, [['--worker-env', 'NODE_OPTIONS=--max-old-space-size=32']]);
  // Keeps the native stack traces out of the test's output.
  pool.on('log', () => {});
  const reasons = {
    exit: /exited with code 3[^]*last words/,
    exitWell: /exited with code 0/,
    kill: /killed by SIGKILL/,
    segfault: /killed by SIGSEGV/,
    abort: /killed by SIGABRT/,
    exhaust: /ran out of memory/,
    uncaught: /uncaught exception: RangeError: stray/,
    unhandled: /unhandled rejection: Error: dropped/,
  };
  for (const [name, reason] of Object.entries(reasons)) {
    const [error, next] = await Promise.all([
      pool.apply(name, [], { crashRetries: 0 }).catch((error) => error),
      pool.apply('fine', [], { crashRetries: 0 }),
    ]);
    expect(error).toMatchObject({ kind: 'crashed', attempts: 1, message: expect.stringMatching(reason) });
    expect(next).toBe('fine');
  }
  await pool.close();
});

test.each(['local workers', 'agents'])('a killer among 10,000 fails alone on %s', async (where) => {
  const trace = traceOf();
  const source = `${trace.prelude}
    export function work(n) { note('ran', n); if (n === 6000) process.kill(process.pid, 'SIGKILL'); return n; }`;
  const pool = where === 'agents' ? (await clusterOf(source)).pool : await poolOf(source);
  const inputs = Array.from({ length: 10_000 }, (_, n) => n);
  const items = await pool.map('work', inputs, { settled: true });
  expect(items.filter(({ ok }) => !ok)).toMatchObject([
    { input: 6000, error: { kind: 'crashed', attempts: 3 } },
  ]);
  const ran = trace.notes('ran').map(Number);
  expect(ran.sort((a, b) => a - b)).toEqual([...inputs, 6000, 6000].sort((a, b) => a - b));
  await pool.close();
});

test('with concurrency, the suspects run again alone and only the killer fails', async () => {
  const trace = traceOf();
  const pool = await poolOf(
    `${trace.prelude}
    export async function innocent(n) { if (this.task.attempt === 1) { note('waiting'); await opened('never'); } return n; }
    export async function killer() { await opened('kill'); process.exit(1); }`,
    { workers: 1, concurrency: 4, crashRetries: 1 },
  );
  const innocents = pool.map('innocent', [1, 2, 3]);
  const killer = pool.apply('killer').catch((error) => error);
  await trace.noted('waiting', 3);
  trace.open('kill');
  expect(await innocents).toEqual([1, 2, 3]);
  expect(await killer).toMatchObject({ kind: 'crashed', attempts: 2 });
});

test('a task that kills its agent takes down no more than its crashRetries allow', async () => {
  const { pool, agents } = await clusterOf(
    `export const killer = () => { process.kill(process.ppid, 'SIGKILL'); return new Promise(() => {}); };
     export const fine = () => 'fine';`,
    [[], [], []],
    { agentTimeoutMs: 2000 },
  );
  await expect(pool.apply('killer', [], { crashRetries: 1 })).rejects.toMatchObject({
    kind: 'lost',
    attempts: 2,
  });
  await until(() => agents.filter(({ pid }) => isAlive(pid)).length === 1);
  expect(await pool.apply('fine')).toBe('fine');
  await pool.close();
});
