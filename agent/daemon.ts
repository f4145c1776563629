import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@grpc/grpc-js';
import type { Logger } from 'pino';
import { type Address, formatAddress } from '../shared/address.js';
import { Alarm, monotonicMs } from '../shared/clock.js';
import { UsageError } from '../shared/usage-error.js';
import { explainFailure } from '../shared/wire/service.js';
import { Connection, type Ending } from './connection.js';
import { Agent, type Arrival } from './core/agent.js';
import type { Host } from './core/host.js';
import type { AgentSettings } from './core/run-context.js';

const HANDSHAKE_MS = 5000;
/** The wait between attempts grows from the first to the second. */
const REDIAL_MS = [50, 1000] as const;

const ARRIVALS: Record<Arrival, string> = {
  joined: 'Joined a run',
  resumed: 'Reconnected, with nothing lost',
  adopted: 'Rejoined a restarted coordinator, with workers and tasks kept',
  declined: 'Declined a run',
};

export interface DaemonOptions extends AgentSettings {
  readonly address: Address;
  readonly once: boolean;
  readonly log: Logger;
  readonly dial: () => Client;
  readonly createHost: (wake: () => void) => Host;
}

/** Keeps an agent connected to whichever coordinator is at its address, run after run. */
export class Daemon {
  private readonly options: DaemonOptions;
  private readonly agent: Agent;
  private connection: Connection | undefined;
  private onFinished: (() => void) | undefined;
  private lastComplaint = '';
  private failures = 0;

  constructor(options: DaemonOptions) {
    const alarm = new Alarm(() => {
      const next = this.agent.advance();
      if (!this.agent.wantsConnection) this.connection?.close({ details: '' });
      if (this.agent.finished) this.onFinished?.();
      return next;
    });
    this.options = options;
    this.agent = new Agent(options.createHost(alarm.wake), options, options.once);
  }

  /** Resolves when the agent has left or, with `once`, served its run, and its workers are gone. */
  async serve(): Promise<void> {
    const { agent, options } = this;
    const keepAlive = setInterval(() => {}, 3_600_000);
    try {
      while (agent.wantsConnection) {
        this.connection = new Connection(agent, options.dial(), this.handshakeMs(), (arrival) => {
          this.lastComplaint = '';
          this.failures = 0;
          options.log.info({ coordinator: formatAddress(options.address) }, ARRIVALS[arrival]);
        });
        const ending = await this.connection.ended;
        if (agent.wantsConnection) this.digest(ending);
        if (agent.wantsConnection) await sleep(this.redialMs());
      }
      if (!agent.finished) {
        await new Promise<void>((resolve) => {
          this.onFinished = resolve;
        });
      }
    } finally {
      clearInterval(keepAlive);
    }
  }

  leave(): void {
    this.agent.leave();
  }

  /** The coordinator's patience, while a return would still find the session open. */
  private get patienceMs(): number {
    const { welcome, cutAt = Infinity } = this.agent.current ?? {};
    return welcome && monotonicMs() - cutAt < welcome.agentTimeoutMs ? welcome.agentTimeoutMs : Infinity;
  }

  private handshakeMs(): number {
    return Math.min(HANDSHAKE_MS, Math.max(500, this.patienceMs / 5));
  }

  private redialMs(): number {
    const [first, last] = REDIAL_MS;
    const timeoutMs = this.agent.current?.welcome.agentTimeoutMs ?? Infinity;
    // The jitter keeps a fleet from dialling in step.
    return Math.min(last, timeoutMs / 10, first * 1.2 ** this.failures++) * (0.5 + Math.random() / 2);
  }

  private digest(ending: Ending): void {
    const { agent, options } = this;
    if ('details' in ending) {
      const { cause, message } = explainFailure(options.address, ending.details);
      // A stranger at the address says as much as a closed port.
      if (cause !== 'unreachable') agent.foundPortClosed();
      return this.complain(message, cause === 'token');
    }
    const { cause, detail } = ending.bye;
    if (cause !== 'finished') return this.complain(detail, cause === 'protocol');
    options.log.info('The run is over');
    agent.endRun();
  }

  /** A `mismatch` will not pass by itself, but a permanent agent may yet meet a coordinator that fits. */
  private complain(message: string, mismatch: boolean): void {
    if (mismatch && this.options.once && !this.agent.current) throw new UsageError(message);
    if (message === this.lastComplaint) return;
    this.lastComplaint = message;
    this.options.log[mismatch ? 'error' : 'info'](`${message} Trying again.`);
  }
}
