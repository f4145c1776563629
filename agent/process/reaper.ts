// Run by the guard after an agent has died. Each argument is `pid:workerId`.
import { removeNow } from '../../shared/files/work-folder.js';
import { killTrees } from './tree.js';

killTrees(
  process.argv.slice(2).map((argument) => {
    const [pid, workerId = ''] = argument.split(':');
    return { pid: Number(pid), workerId };
  }),
);
const { WARMPOOL_WORK_FOLDER } = process.env;
if (WARMPOOL_WORK_FOLDER) removeNow(WARMPOOL_WORK_FOLDER);
