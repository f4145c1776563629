// The methods that contenders share, so that each is measured and checked in the same way.
import { randomBytes } from 'node:crypto';

export const WORKERS = 2;
export const MIB = 1024 * 1024;

export function check(condition, what) {
  if (!condition) throw new Error(`Wrong result: ${what}`);
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export async function seconds(action) {
  const start = performance.now();
  await action();
  return (performance.now() - start) / 1000;
}

/** Submits every call at once, then awaits and checks each. */
export async function flood(call, count) {
  const pending = [];
  for (let i = 0; i < count; i++) pending.push(call(i));
  for (let i = 0; i < count; i++) check((await pending[i]) === i, `call ${i}`);
}

/** Calls a second, after a tenth as many to warm up. */
export async function throughput(call, count) {
  await flood(call, count / 10);
  return count / (await seconds(() => flood(call, count)));
}

/** The median milliseconds of one call at a time, after as many to warm up. */
export async function roundTrip(call, count = 5000) {
  const times = [];
  for (let i = 0; i < 2 * count; i++) {
    const start = performance.now();
    check((await call(i)) === i, `call ${i}`);
    times.push(performance.now() - start);
  }
  return median(times.slice(count));
}

/** Buffers of 1 MiB a second, eight at a time. */
export async function bufferRate(call, count = 600) {
  const buffers = Array.from({ length: 8 }, () => randomBytes(MIB));
  const send = (total) =>
    Promise.all(
      buffers.map(async (buffer) => {
        for (let i = 0; i < total / buffers.length; i++) check(buffer.equals(await call(buffer)), 'a buffer');
      }),
    );
  await send(80);
  return count / (await seconds(() => send(count)));
}

/** A contender is a program: it runs the scenario that its arguments name, and prints the figures as JSON. */
export async function contend(scenarios) {
  const [name, ...args] = process.argv.slice(2);
  const figures = await scenarios[name](...args);
  if (figures !== undefined) console.log(JSON.stringify(figures));
}
