import type { Payload } from '../../shared/codec/index.js';
import type { Host, RunCode } from './host.js';
import type { Outbox } from './outbox.js';

/** Connects the host's getting of a run's code to the coordinator. */
export class Code implements RunCode {
  /** No worker starts before, so a long transfer does not count against `setupTimeoutMs`. */
  ready = false;
  private readonly source: RunCode;

  constructor(host: Host, agentName: string, outbox: Outbox) {
    this.source = host.openCode({
      ask: (platform) => {
        outbox.send({ type: 'needCode', ...platform });
        host.wake();
      },
      warn: (text) => {
        outbox.send({ type: 'warning', text: `The agent ${agentName} ${text}` });
        host.wake();
      },
      ready: () => {
        this.ready = true;
        host.wake();
      },
    });
  }

  answered(payload: Payload): void {
    this.source.answered(payload);
  }

  rejoined(): void {
    this.source.rejoined();
  }

  close(): void {
    this.source.close();
  }
}
