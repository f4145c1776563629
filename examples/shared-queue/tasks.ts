import type { Context, Queue } from 'warmpool/worker';

export type Prices = Record<string, number>;
export type Order = { item: string; quantity: number };

/** Takes orders until the queue is closed and empty. Each order goes to one worker. */
export async function bill(this: Context<unknown, Prices>, orders: Queue<Order>) {
  let count = 0;
  let total = 0;
  for await (const { item, quantity } of orders) {
    const price = this.data[item];
    if (price === undefined) throw new Error(`No price for ${item}`);
    count += 1;
    total += price * quantity;
  }
  return { count, total };
}
