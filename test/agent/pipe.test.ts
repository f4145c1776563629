import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MessageReader, packMessage } from '../../agent/pipe.js';

test('messages survive any cutting of the stream', () => {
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
    fc.property(payloads, cuts, (payloads, cuts) => {
      const stream = Buffer.concat(
        payloads.flatMap((payload, ticket) => packMessage({ type: 'event', ticket, payload })),
      );
      const reader = new MessageReader();
      const messages = [];
      for (let at = 0, turn = 0; at < stream.length; turn++) {
        const end = turn < 200 ? at + cuts[turn % cuts.length] : stream.length;
        messages.push(...reader.read(stream.subarray(at, end)));
        at = end;
      }
      expect(messages.map(({ ticket, payload }) => [ticket, payload.toString()])).toEqual([
        ...payloads.entries(),
      ]);
      expect(reader.midMessage).toBe(false);
    }),
    { seed: 1, numRuns: 200 },
  );
});
