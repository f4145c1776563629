// Minifies every JavaScript file of a tree, in memory, on two agents. `npm start -- DIR` runs it.
import { randomUUID } from 'node:crypto';
import { createPool } from 'warmpool';
import { startAgents } from './agents.js';
import { chooseTree } from './arguments.js';
import { Summary } from './summary.js';
import type * as tasks from './tasks.js';

const tree = chooseTree(process.argv.slice(2));
const pool = await createPool<typeof tasks>(new URL('./tasks.ts', import.meta.url), {
  workers: 0,
  listen: '127.0.0.1:0',
  token: randomUUID(),
});

console.log(`Minifying ${tree} in memory, on two agents at ${pool.address}`);
const agents = await startAgents(pool, ['agent-a', 'agent-b']);

const summary = new Summary(tree, pool.status());
pool.on('result', ({ worker }) => summary.countTask(worker));
pool.on('failure', (error) => summary.addFailure(error));

function walk(directory: string): void {
  pool.apply('list', [directory], {
    onResult: ({ directories, scripts, links }) => {
      summary.addDirectory(links);
      for (const subdirectory of directories) walk(subdirectory);
      for (const file of scripts)
        pool.apply('minify', [file], { onResult: (sizes) => summary.addFile(sizes) });
    },
  });
}

walk(tree);
await pool.close(); // waits for the follow-ups too
await agents.stop();

console.log(`\n${summary.text()}`);
if (!summary.complete) process.exitCode = 1;
