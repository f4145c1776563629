import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { MIDDLE, PACE_MS } from './plan.js';

/** Notes the start on a volume that all containers share, where it outlives any of them. */
async function execute({ task, worker }, n) {
  appendFileSync('/data/executions', `${task.name}:${n} ${worker.agent}\n`);
  // However fast the machine, the job is still going until the test has finished with its fault.
  if (n >= MIDDLE && !existsSync('/data/hurry')) await sleep(PACE_MS);
}

export function setup() {
  appendFileSync('/data/setups', `${this.worker.agent}\n`);
}

export function teardown() {
  appendFileSync('/data/teardowns', `${this.worker.agent}\n`);
}

export async function square(n) {
  await execute(this, n);
  return n * n;
}

export async function label(n, squared) {
  await execute(this, n);
  return `${n} squared is ${squared}`;
}
