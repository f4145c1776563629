// Every worker gets the same data once, and all of them read from one queue.
import { createPool } from 'warmpool';
import type * as tasks from './tasks.js';

const prices: tasks.Prices = { tea: 3, coffee: 4, cake: 5 };
const pool = await createPool<typeof tasks>(new URL('./tasks.ts', import.meta.url), {
  workers: 2,
  data: prices,
});
await pool.waitForWorkers(2); // a broadcast reaches only the workers that are there

const orders = pool.queue<tasks.Order>('orders');
const billing = pool.broadcast('bill', [orders]);

for (let quantity = 1; quantity <= 10; quantity++) {
  for (const item of Object.keys(prices)) await orders.put({ item, quantity });
}
await orders.close(); // ends the workers' loops

let total = 0;
for (const { worker, value } of await billing) {
  console.log(`Worker ${worker.id} billed ${value.count} orders`);
  total += value.total;
}
console.log(`Total: ${total}`);
await pool.close();
