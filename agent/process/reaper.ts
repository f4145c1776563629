// Run by the guard after an agent has died. Each argument is `pid:workerId`.
import { killTrees } from './tree.js';

killTrees(
  process.argv.slice(2).map((argument) => {
    const [pid, workerId = ''] = argument.split(':');
    return { pid: Number(pid), workerId };
  }),
);
