// `setup` and tasks run in the workers' processes. Callbacks run in this one.
import { createPool } from 'warmpool';
import { here } from './here.js';
import type * as tasks from './tasks.js';

const pool = await createPool<typeof tasks>(new URL('./tasks.ts', import.meta.url), { workers: 2 });
await pool.waitForWorkers(2);
console.log(`program:    ${here()}`);

for (const { id } of pool.status().agents.flatMap((agent) => agent.workers)) {
  pool.apply('locate', [], {
    worker: id,
    onResult: ({ setup, task }, { worker }) => {
      console.log(`Worker ${worker.slot} of agent ${worker.agent}`);
      console.log(`  setup:    ${setup}`);
      console.log(`  task:     ${task}`);
      console.log(`  callback: ${here()}`);
    },
  });
}
await pool.close();
