import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { createPool } from '../../../dist/index.js';
import { delayedLink } from '../../support/delay.mjs';
import { check, contend, MIB, seconds, WORKERS } from '../measure.mjs';

const CLI = fileURLToPath(new URL('../../../dist/cli.js', import.meta.url));

await contend({
  /** MiB a second each way, as tasks echo 512 MiB in buffers of this size. A round trip of 0 has no proxy. */
  async echo(mib, roundTripMs) {
    const pool = await createPool(new URL('../tasks.mjs', import.meta.url), {
      workers: 0,
      listen: '127.0.0.1:0',
    });
    const link = roundTripMs > 0 ? await delayedLink(pool.address, roundTripMs) : undefined;
    const command = [CLI, 'agent', (link ?? pool).address, '--workers', WORKERS, '--once'];
    const agent = spawn(process.execPath, command, { stdio: 'ignore' });
    const exited = once(agent, 'exit');
    process.on('exit', () => agent.kill());
    const buffer = randomBytes(mib * MIB);
    const echo = async (totalMib) => {
      const onResult = (result) => check(buffer.equals(result), 'a buffer');
      for (let sent = 0; sent < totalMib; sent += Number(mib)) pool.apply('echo', [buffer], { onResult });
      await pool.idle();
    };
    await echo(64);
    const time = await seconds(() => echo(512));
    await pool.close();
    await exited;
    link?.close();
    return 512 / time;
  },
});
