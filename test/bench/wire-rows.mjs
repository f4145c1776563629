// Large values over a long link, and the start of a pool with an agent.
import { atLeast, atMost } from './goals.mjs';

const echo = (mib, roundTripMs) => ({
  unit: 'MiB/s',
  program: 'long-link.mjs',
  args: ['echo', mib, roundTripMs],
});
const SIZES = [1, 8];

export const MEASUREMENTS = {
  ...Object.fromEntries(
    SIZES.flatMap((mib) => [
      [`far${mib}`, echo(mib, 50)],
      [`near${mib}`, echo(mib, 0)],
    ]),
  ),
  firstRemoteResult: { unit: 'ms', program: 'commands.mjs', args: ['firstRemoteResult'] },
};

export const ROWS = [
  ...SIZES.map((mib) => ({
    group: 'long-link',
    work: `${mib} MiB each way, at a round trip of 50 ms`,
    ours: `far${mib}`,
    peer: 'the same on loopback',
    theirs: `near${mib}`,
    goal: atLeast(0.5),
  })),
  {
    group: 'start',
    work: 'a listening pool and then its agent, to the first result',
    ours: 'firstRemoteResult',
    peer: '`node -e 0`',
    theirs: 'node',
    goal: atMost(15),
  },
];
