// Each worker keeps a share of a data set in memory, and a broadcast filters all the shares at once.
import { createPool } from 'warmpool';
import type * as tasks from './tasks.js';

const readings = Array.from({ length: 1000 }, (_, sensor) => ({ sensor, celsius: (sensor * 37) % 100 }));

const pool = await createPool<typeof tasks>(new URL('./tasks.ts', import.meta.url), { workers: 2 });
await pool.waitForWorkers(2);

const workers = pool.status().agents.flatMap((agent) => agent.workers);
for (const [place, worker] of workers.entries()) {
  const share = readings.filter((_, index) => index % workers.length === place);
  await pool.apply('store', [share], { worker: worker.id });
}

for (const celsius of [89, 98]) {
  const answers = (await pool.broadcast('hotterThan', [celsius])).map(({ value }) => value);
  // A worker that dies takes its share with it, so check that none is missing.
  const searched = answers.reduce((sum, answer) => sum + answer.searched, 0);
  if (searched < readings.length) throw new Error(`Only ${searched} readings are left`);

  const found = answers.flatMap((answer) => answer.found);
  console.log(`Above ${celsius}: ${found.length} of ${searched} readings, from ${answers.length} workers`);
}
await pool.close();
