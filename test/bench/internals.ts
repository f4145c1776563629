// What the benchmark needs from inside the package. run.mjs bundles it.
export { Daemon } from '../../agent/daemon.js';
export { parseAddress } from '../../shared/address.js';
export { monotonicMs } from '../../shared/clock.js';
export { decode, encode } from '../../shared/codec/index.js';
export { Outcome } from '../../shared/protocol/tasks.js';
export { CHANNEL_OPTIONS, dialler, serverCredentials } from '../../shared/wire/service.js';
