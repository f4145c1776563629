// Counts primes on whichever agents join, and says how much each did.
import { createPool } from 'warmpool';

const LIMIT = 5_000_000;
const STEP = 5000;

const pool = await createPool(new URL('./tasks.js', import.meta.url));
const shares = new Map();
pool.on('result', ({ worker }) => shares.set(worker.agent, (shares.get(worker.agent) ?? 0) + 1));

const ranges = Array.from({ length: LIMIT / STEP }, (_, index) => [index * STEP, (index + 1) * STEP]);
const counts = await pool.starmap('countPrimes', ranges);
await pool.close();

for (const [agent, tasks] of shares) console.log(`Agent ${agent} ran ${tasks} tasks`);
console.log(`There are ${counts.reduce((sum, count) => sum + count)} primes below ${LIMIT}`);
