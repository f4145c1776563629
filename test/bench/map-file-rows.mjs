// `warmpool map` with files, beside GNU parallel on the same hosts.
import { atLeast } from './goals.mjs';

const run = (name, count, peer) => ({ unit: 'files/s', program: 'map-files.mjs', args: [name, count], peer });

export const MEASUREMENTS = {
  mapFiles: run('map', 10_000, 'SSH hosts'),
  parallelFiles: run('parallel', 24, 'GNU parallel over SSH'),
};

export const ROWS = [
  {
    group: 'map-files',
    work: '`warmpool map --ssh --transfer --return`, 10,000 files of 20 kB',
    ours: 'mapFiles',
    peer: 'GNU parallel `--trc`, on 24 files',
    theirs: 'parallelFiles',
    goal: atLeast(20),
  },
];
