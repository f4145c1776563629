// Prints what happens as JSON lines, and at the end every outcome that a callback was given.
import { createPool } from 'warmpool';
import { hasFollowUp, isAtMostOnce, MIDDLE, TASKS, WORKERS_PER_AGENT } from './plan.js';

const print = (event) => console.log(JSON.stringify(event));
const agentTimeoutMs = Number(process.env.AGENT_TIMEOUT_MS);
const pool = await createPool(new URL('./tasks.ts', import.meta.url), { agentTimeoutMs });
pool.on('agent', ({ name, state }) => print({ agent: name, state }));
pool.on('result', ({ task, worker }) => {
  if (task.args[0] >= MIDDLE) print({ resultFrom: worker.agent });
});
await pool.waitForWorkers(3 * WORKERS_PER_AGENT);

const outcomes: unknown[][] = [];
function submit(name, args, options, followUp?) {
  const id = `${name}:${args[0]}`;
  pool.apply(name, args, {
    ...options,
    onResult: (value) => {
      outcomes.push([id, value]);
      followUp?.(value);
    },
    onError: ({ kind }) => outcomes.push([id, { failed: kind }]),
  });
}

for (let n = 0; n < TASKS; n++) {
  submit('square', [n], isAtMostOnce(n) ? { crashRetries: 0 } : {}, (squared) => {
    // The priority puts follow-ups among the tasks that the fault hits.
    if (hasFollowUp(n)) submit('label', [n, squared], { priority: 1 });
  });
}
await pool.close();
for (let at = 0; at < outcomes.length; at += 100) print({ outcomes: outcomes.slice(at, at + 100) });
