// Results decide what runs next: first from a loop, then from a callback.
import { createPool } from 'warmpool';
import type * as tasks from './tasks.js';

const pool = await createPool<typeof tasks>(new URL('./tasks.ts', import.meta.url));

// A loop sees each result as it comes, and follows up on some.
for await (const { n, factors } of pool.imapUnordered('split', [91, 97, 221])) {
  if (factors.length > 0) pool.apply('describe', [n, factors], { onResult: (line) => console.log(line) });
}
await pool.idle();

// A callback can follow up to any depth: this one splits factors until only primes are left.
const primes: number[] = [];
function factorize(n: number): void {
  pool.apply('split', [n], {
    onResult: ({ factors }) => {
      if (factors.length === 0) primes.push(n);
      for (const factor of factors) factorize(factor);
    },
  });
}
factorize(360);
await pool.close(); // waits for the follow-ups too

console.log(`The primes of 360: ${primes.sort((a, b) => a - b).join(' ')}`);
