import fc from 'fast-check';
import { expect, test } from 'vitest';
import { packMessage } from '../../agent/pipe.js';
import { MessageReader } from '../../agent/pipe-reader.js';

test('messages survive any cutting of the stream, whether it is handed over or read in place', () => {
  const payloads = fc.array(
    fc.oneof(
      fc.string(),
      fc.nat(40_000).map((length) => 'é'.repeat(length)),
    ),
    { maxLength: 8 },
  );
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 5 }), fc.integer({ min: 1, max: 70_000 })), {
    minLength: 1,
  });
  fc.assert(
    fc.property(payloads, cuts, fc.integer({ min: 1, max: 3 }), (payloads, cuts, period) => {
      const stream = Buffer.concat(
        payloads.flatMap((payload, ticket) => packMessage({ type: 'event', ticket, payload })),
      );
      const reader = new MessageReader();
      const messages = [];
      for (let at = 0, turn = 0; at < stream.length; turn++) {
        const end = turn < 200 ? at + cuts[turn % cuts.length] : stream.length;
        const chunk = Buffer.from(stream.subarray(at, end));
        const inPlace = turn % period === period - 1;
        const bytes = inPlace ? chunk.copy(reader.room()) : chunk.length;
        messages.push(...(inPlace ? reader.filled(bytes) : reader.read(chunk)));
        at += bytes;
      }
      expect(messages.map(({ ticket, payload }) => [ticket, payload.toString()])).toEqual([
        ...payloads.entries(),
      ]);
      expect(reader.midMessage).toBe(false);
    }),
    { seed: 1, numRuns: 200 },
  );
});
