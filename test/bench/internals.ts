// What the benchmark needs from inside the package. run.mjs bundles it.
export { Agent } from '../../agent/core/agent.js';
export { Daemon } from '../../agent/daemon.js';
export { Sharing } from '../../agent/sharing/sharing.js';
export { parseAddress } from '../../shared/address.js';
export { monotonicMs } from '../../shared/clock.js';
export { decode, encode } from '../../shared/codec/index.js';
export { Outcome } from '../../shared/protocol/tasks.js';
export { dialler } from '../../shared/wire/dial.js';
export { CHANNEL_OPTIONS } from '../../shared/wire/service.js';
export { serverCredentials } from '../support/credentials.js';
