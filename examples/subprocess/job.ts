// A Python process stays warm in each worker, and serves task after task.
import { createPool } from 'warmpool';
import type * as tasks from './tasks.js';

const pool = await createPool<typeof tasks>(new URL('./tasks.ts', import.meta.url), {
  workers: 2,
  files: ['model.py'], // agents get a copy
});

const reviews = ['Great and good', 'Good but slow', 'Arrived broken', 'Great value', 'A bit slow'];
for (const { text, score, pid } of await pool.map('rate', reviews)) {
  console.log(`${text}: ${score} (Python process ${pid})`);
}
await pool.close();
