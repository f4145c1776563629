import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Fifo } from '../../shared/fifo.js';
import { PriorityQueue } from '../../shared/priority-queue.js';

const compare = (a, b) => a.rank - b.rank || a.id - b.id;
const step = fc.tuple(
  fc.constantFrom('push', 'push', 'push', 'push', 'pop', 'discard', 'extract'),
  fc.nat(20),
);

test('a PriorityQueue behaves as a sorted array', () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 150, size: 'max' }), (steps) => {
      const queue = new PriorityQueue((a, b) => compare(a, b) < 0);
      let model: { rank: number; id: number }[] = [];
      for (const [id, [action, number]] of steps.entries()) {
        const matches = ({ rank }) => rank % 5 === number % 5;
        if (action === 'push') {
          const item = { rank: number, id };
          queue.push(item);
          model = [...model, item].sort(compare);
        } else if (action === 'pop') expect(queue.pop()).toBe(model.shift());
        else if (action === 'extract') {
          expect(queue.extract(matches)).toEqual(model.filter(matches));
          model = model.filter((item) => !matches(item));
        } else if (model.length > 0) queue.discard(model.splice(number % model.length, 1)[0]);
        expect(queue.size).toBe(model.length);
      }
      expect(queue.items().sort(compare)).toEqual(model);
      expect(queue.peek()).toBe(model[0]);
      expect(queue.extract()).toEqual(model);
    }),
    { seed: 1, numRuns: 150 },
  );
});

test('a Fifo keeps its order while it compacts', () => {
  const fifo = new Fifo<number>();
  const taken: unknown[] = [];
  for (let i = 0; i < 6000; i++) {
    fifo.push(i);
    if (i % 3 > 0) taken.push(fifo.shift());
  }
  expect([fifo.size, fifo.first, fifo.last]).toEqual([2000, 4000, 5999]);
  expect([...taken, ...fifo]).toEqual(Array.from({ length: 6000 }, (_, i) => i));
});
