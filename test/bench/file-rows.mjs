// Files: one large, many small, in `data`, in a chain, and over a long link. The large one needs 16 GB of disk.
import { atLeast, atMost } from './goals.mjs';

const run = (unit, program, ...args) => ({ unit, program, args });

export const MEASUREMENTS = {
  largeFile: run('MB/s', 'files.mjs', 'large', 4000),
  tlsDisk: run('MB/s', 'tls-socket.mjs', 'disk', 4000),
  tlsMemory: run('MB/s', 'tls-socket.mjs', 'memory', 4000),
  writing: run('MB/s', 'tls-socket.mjs', 'writing', 4000),
  model: run('times', 'files.mjs', 'model', 1000),
  smallFiles: run('files/s', 'files.mjs', 'small', 10_000),
  chain: run('files', 'files.mjs', 'chain', 20),
  busyWithFiles: run('% busy', 'files.mjs', 'busy', 150),
  filesDisk: run('MB', 'files.mjs', 'disk', 100_000),
};

const large = { group: 'large-file', work: 'a 4 GB file to an agent and back', ours: 'largeFile' };
const during = (work, figure, unit, goal) => ({
  ...large,
  work: `${work} meanwhile`,
  ours: `largeFile.${figure}`,
  unit,
  goal,
});
const files = (work, ours, goal) => ({ group: 'files', work, ours, goal });
const disk = { group: 'files-disk', unit: 'MB' };

export const ROWS = [
  { ...large, peer: 'a bare TLS socket, from file to file', theirs: 'tlsDisk', goal: atLeast(0.5) },
  { ...large, peer: 'a bare TLS socket, with no disk', theirs: 'tlsMemory', goal: atLeast(0.5) },
  { ...large, peer: 'writing its two copies, and nothing else', theirs: 'writing' },
  during("the coordinator's peak memory", 'coordinatorMb', 'MB', atMost(250)),
  during("the agent's peak memory", 'agentMb', 'MB', atMost(250)),
  during('the slowest small task', 'slowestMs', 'ms'),
  files('a 1 GB model in `data` crosses, for each agent of two workers', 'model', atMost(1.01)),
  { ...files('the same on the next run', 'model.next', atMost(0)), unit: 'times' },
  files('10,000 files of 20 kB, each with a file as result', 'smallFiles'),
  files('intermediate files sent out again, in 20 chains of three', 'chain', atMost(0)),
  files('tasks of 200 ms on files of 1 MB, at a round trip of 50 ms', 'busyWithFiles', atLeast(90)),
  {
    ...disk,
    work: "the coordinator's peak disk, over 100,000 results of 20 kB",
    ours: 'filesDisk',
    goal: atMost(200),
  },
  { ...disk, work: "the agent's, with `--cache-size 100MB`", ours: 'filesDisk.agentMb', goal: atMost(200) },
];
