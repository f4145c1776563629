// Shipping real packages: a warm start, an edit, and the coordinator's memory.
import { atMost } from './goals.mjs';

const run = (unit, ...args) => ({ unit, program: 'packages.mjs', args });

export const MEASUREMENTS = {
  packagesWarm: run('ms', 'warm'),
  packagesLarge: run('MB', 'memory', 'large', 1),
  packagesSmall: run('MB', 'memory', 'small', 1),
  packagesFleet: run('MB', 'memory', 'small', 6),
};

const memory = (work, ours) => ({
  work: `coordinator's peak memory, cold caches, ${work}`,
  ours,
  peer: '80 MB, 1 agent',
  theirs: 'packagesSmall',
  goal: atMost(1.25),
});

export const ROWS = [
  { work: '`createPool` with 300 MB of packages, warm caches', ours: 'packagesWarm', goal: atMost(1000) },
  { work: 'sent to an agent after an edit', ours: 'packagesWarm.sentKb', unit: 'kB', goal: atMost(200) },
  { work: 'from its start to its first result, after that edit', ours: 'packagesWarm.firstMs', unit: 'ms' },
  memory('300 MB of packages, 1 agent', 'packagesLarge'),
  memory('80 MB of packages, 6 agents', 'packagesFleet'),
].map((row) => ({ group: 'packages', ...row }));
