import { flood } from '../measure.mjs';
import { POOLS } from './pools.mjs';

const [kind, count] = process.argv.slice(2);
const pool = await POOLS[kind](new URL('../tasks.mjs', import.meta.url), 'echo');
await flood(pool.call, Number(count));
await pool.close();
