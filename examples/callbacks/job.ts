// For each task, exactly one of onResult and onError runs, here in this program.
import { createPool } from 'warmpool';
import type * as tasks from './tasks.js';

const pool = await createPool<typeof tasks>(new URL('./tasks.ts', import.meta.url));

for (const text of ['80', 'http', '443', '70000']) {
  pool.apply('parsePort', [text], {
    onResult: (port) => console.log(`Port ${port}`),
    // `kind` tells a throw from a timeout or a crash. `cause` is the error that the task threw.
    onError: (error) => console.log(`Failed (${error.kind}): ${String(error.cause)}`),
  });
}
await pool.close(); // waits for the tasks and their callbacks
console.log('Done');
