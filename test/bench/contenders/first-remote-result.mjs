import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { createPool } from '../../../dist/index.js';

const cli = fileURLToPath(new URL('../../../dist/cli.js', import.meta.url));
const pool = await createPool(new URL('../tasks.mjs', import.meta.url), {
  workers: 0,
  listen: '127.0.0.1:0',
});
spawn(process.execPath, [cli, 'agent', pool.address, '--workers', '2', '--once'], { stdio: 'ignore' });
await pool.apply('double', [21]).then(console.log);
await pool.close();
