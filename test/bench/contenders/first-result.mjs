import { createPool } from '../../../dist/index.js';

const pool = await createPool(new URL('../tasks.mjs', import.meta.url), { workers: 2 });
await pool.apply('double', [21]).then(console.log);
await pool.close();
