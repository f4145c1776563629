/*
 * The build puts these in the place of the globals of the same names, in all of warmpool's code. A test's fake timers
 * then govern the test alone: a pool that waited for one of them would never move again.
 */
import './node-version.js';

// Each is a getter on `globalThis`, which costs a call at every use.
const ownProcess = Reflect.get(globalThis, 'process');
const ownBuffer = Reflect.get(globalThis, 'Buffer');

const timers = process.getBuiltinModule('node:timers');

/** The fakes of vitest, Jest and Sinon may be in place already. Each leads to its clock, which keeps the real one. */
function real<Fake extends object>(name: string, found: Fake): Fake {
  return (found as { clock?: Record<string, Fake> }).clock?.[`_${name}`] ?? found;
}

export const setTimeout = real('setTimeout', timers.setTimeout);
export const clearTimeout = real('clearTimeout', timers.clearTimeout);
export const setInterval = real('setInterval', timers.setInterval);
export const clearInterval = real('clearInterval', timers.clearInterval);
export const setImmediate = real('setImmediate', timers.setImmediate);
export const clearImmediate = real('clearImmediate', timers.clearImmediate);
export const queueMicrotask = real('queueMicrotask', globalThis.queueMicrotask);

// By a key, since the build would replace the plain names here too.
const nextTick = real('nextTick', Reflect.get(process, 'nextTick'));
const hrtime = real('hrtime', Reflect.get(process, 'hrtime'));
const dateNow = Reflect.get(real('Date', Date), 'now');
const performanceNow = (): number => process.uptime() * 1000;

export {
  dateNow as 'Date.now',
  hrtime as 'process.hrtime',
  nextTick as 'process.nextTick',
  ownBuffer as Buffer,
  ownProcess as process,
  performanceNow as 'performance.now',
};
