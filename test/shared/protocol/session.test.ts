import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MESSAGE_BYTES } from '../../../shared/protocol/messages.js';
import { Session } from '../../../shared/protocol/session.js';

const LARGE = Buffer.alloc(MESSAGE_BYTES * 0.6);

class End {
  session = new Session();
  sent = 0;
  got: number[] = [];
  confirmed = 0;
  /** How many messages had been sent at each `hold` that stands. */
  holds: number[] = [];
  inFlight = [];

  connect(other) {
    this.inFlight = [];
    this.session.attach({ send: (packet) => this.inFlight.push(packet) }, other.session.received);
  }

  deliverTo(other) {
    const packet = this.inFlight.shift();
    if (!packet) return;
    other.session.receive(packet);
    other.got.push(...packet.messages.map(({ id }) => id));
  }

  confirm() {
    this.confirmed = this.session.received;
    this.session.confirm(this.confirmed);
  }
}

const ACTIONS = {
  send: (end) => end.session.send({ type: 'replay', id: end.sent++, payload: '' }),
  sendLarge: (end) => end.session.send({ type: 'replay', id: end.sent++, payload: LARGE }),
  flush: (end) => end.session.flush(),
  beat: (end) => end.session.flush(true),
  deliver: (end, other) => end.deliverTo(other),
  deliverAll: (end, other) => {
    while (end.inFlight.length > 0) end.deliverTo(other);
  },
  confirm: (end) => end.confirm(),
  hold: (end) => {
    end.holds.push(end.sent);
    end.session.hold();
  },
  release: (end) => {
    end.holds.shift();
    end.session.release();
  },
  cut: (end) => {
    end.inFlight = [];
    end.session.detach();
  },
  reconnect: (end, other) => {
    end.connect(other);
    other.connect(end);
  },
};
const step = fc.tuple(fc.constantFrom(...Object.keys(ACTIONS)), fc.nat(1));

test('messages arrive once and in order across cuts, never past a hold, and are kept until confirmed', () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 150, size: 'max' }), (steps) => {
      const ends = [new End(), new End()];
      const pairs = [ends, ends.toReversed()];
      ACTIONS.reconnect(ends[0], ends[1]);
      for (const [action, side] of steps) {
        ACTIONS[action](...pairs[side]);
        const [end, other] = pairs[side];
        expect(other.got.length).toBeLessThanOrEqual(end.holds[0] ?? end.sent);
        expect(other.sent - other.session.unacknowledged().length).toBeLessThanOrEqual(end.confirmed);
      }
      ACTIONS.reconnect(ends[0], ends[1]);
      for (const [end, other] of [...pairs, ...pairs]) {
        while (end.holds.length > 0) ACTIONS.release(end);
        for (const action of ['confirm', 'beat', 'deliverAll']) ACTIONS[action](end, other);
      }
      for (const [end, other] of pairs) {
        expect(other.got).toEqual(Array.from({ length: end.sent }, (_, id) => id));
        expect(end.session.backlogBytes).toBe(0);
      }
    }),
    { seed: 1, numRuns: 150 },
  );
});
