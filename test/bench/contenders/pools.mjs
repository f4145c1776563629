// Ways to call a function of a module on two workers. Each loads only what it needs, and gives `{ call, close }`.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { WORKERS } from '../measure.mjs';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

export const POOLS = {
  async local(module, name) {
    const { createPool } = await import('../../../dist/index.js');
    const pool = await createPool(module, { workers: WORKERS });
    return { call: (value) => pool.apply(name, [value]), close: () => pool.close() };
  },

  async agent(module, name) {
    const { createPool } = await import('../../../dist/index.js');
    const pool = await createPool(module, { workers: 0, listen: '127.0.0.1:0' });
    const command = [path('../../../dist/cli.js'), 'agent', pool.address, '--workers', WORKERS, '--once'];
    const agent = spawn(process.execPath, command, { stdio: 'ignore' });
    const exited = once(agent, 'exit');
    process.on('exit', () => agent.kill());
    await pool.waitForWorkers(WORKERS, { timeoutMs: 120_000 });
    return { call: (value) => pool.apply(name, [value]), close: () => pool.close().then(() => exited) };
  },

  async piscina(module, name, concurrentTasksPerWorker = 128) {
    const { Piscina } = await import('piscina');
    const pool = new Piscina({
      filename: module.href,
      name,
      minThreads: WORKERS,
      maxThreads: WORKERS,
      concurrentTasksPerWorker,
      recordTiming: false,
    });
    return { call: (value) => pool.run(value), close: () => pool.destroy() };
  },

  relayed: async (module, name) => (await import('./relayed.mjs')).relayedPool(module, name),

  /** What Node.js itself offers between processes. Each call goes at once to the child that has fewest. */
  async fork(module, name) {
    const children = Array.from({ length: WORKERS }, () => {
      const child = fork(path('forked.mjs'), [module.href, name], { serialization: 'advanced' });
      return { child, waiting: [] };
    });
    await Promise.all(children.map(({ child }) => once(child, 'message')));
    for (const { child, waiting } of children) child.on('message', (result) => waiting.shift()(result));
    const call = (value) =>
      new Promise((resolve) => {
        const { child, waiting } = children.reduce((a, b) => (b.waiting.length < a.waiting.length ? b : a));
        waiting.push(resolve);
        child.send(value);
      });
    const close = () => {
      for (const { child } of children) child.disconnect();
      return Promise.all(children.map(({ child }) => once(child, 'exit')));
    };
    return { call, close };
  },
};
