import { type Client, type ClientDuplexStream, Metadata, type StatusObject } from '@grpc/grpc-js';
import {
  type BlockReply,
  type BlockRequest,
  RUN_HEADER,
  STALL_SECONDS,
} from '../../shared/content/messages.js';
import { contentService } from '../../shared/content/service.js';
import { messageOf } from '../../shared/usage-error.js';
import type { Dial } from '../../shared/wire/dial.js';

/** A silent connection is replaced after this many seconds, and the next one after twice as many. */
const PATIENCE_SECONDS = 15;
const IDLE_SECONDS = 60;
const REDIAL_MS = [50, 2000] as const;

export interface Route {
  readonly dial: Dial;
  /** The run that the agent serves now, which tells its pool from the others at the address. */
  readonly run: () => string;
  /** How long a second is. Tests shorten it. */
  readonly secondMs?: number;
}

export interface LinkUser {
  /** Whether anything waits for an answer. */
  readonly busy: boolean;
  /** Whatever was unanswered has to be sent again. */
  opened(): void;
  received(reply: BlockReply): void;
  stalled(reason: string): void;
}

/** A stream on a connection of its own. It is dialled when needed, replaced when cut or silent, and closed when idle. */
export class BlockLink {
  private readonly route: Route;
  private readonly method: 'Fetch' | 'Store';
  private readonly user: LinkUser;
  private client: Client | undefined;
  private call: ClientDuplexStream<Partial<BlockRequest>, BlockReply> | undefined;
  /** Stands for the present try at a connection, from its dialling to its end. */
  private attempt: object | undefined;
  private clock: NodeJS.Timeout | undefined;
  private redial: NodeJS.Timeout | undefined;
  private failures = 0;
  private trouble = '';
  private run = '';
  // Counting ticks, not time, keeps a pause of this process from passing for a stall.
  private silentSeconds = 0;
  private stalledSeconds = 0;
  private idleSeconds = 0;
  private patienceSeconds = PATIENCE_SECONDS;

  constructor(route: Route, method: 'Fetch' | 'Store', user: LinkUser) {
    this.route = route;
    this.method = method;
    this.user = user;
  }

  /** The same object for as long as one connection lasts. Undefined while there is none. */
  get stream(): { write(request: Partial<BlockRequest>, written?: () => void): unknown } | undefined {
    return this.call;
  }

  need(): void {
    this.idleSeconds = 0;
    if (this.call && this.run !== this.route.run()) this.hangUp();
    this.clock ??= setInterval(() => this.tick(), this.route.secondMs ?? 1000).unref();
    if (!this.attempt && !this.redial) void this.open();
  }

  close(): void {
    this.hangUp();
    clearInterval(this.clock);
    clearTimeout(this.redial);
    this.clock = this.redial = undefined;
    this.stalledSeconds = this.failures = 0;
    this.patienceSeconds = PATIENCE_SECONDS;
  }

  private async open(): Promise<void> {
    const attempt = {};
    this.attempt = attempt;
    this.redial = undefined;
    this.silentSeconds = 0;
    const lose = (trouble: string): void => {
      if (this.attempt === attempt) this.lose(trouble);
    };
    try {
      const client = await this.route.dial();
      if (this.attempt !== attempt) return client.close();
      this.client = client;
      const { path, requestSerialize, responseDeserialize } = contentService[this.method];
      const metadata = new Metadata();
      this.run = this.route.run();
      metadata.set(RUN_HEADER, this.run);
      this.call = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata);
    } catch (error) {
      return lose(messageOf(error));
    }
    this.call.on('data', (reply: BlockReply) => this.attempt === attempt && this.read(reply));
    this.call.on('error', () => {}).on('status', ({ details }: StatusObject) => lose(details));
    this.user.opened();
  }

  private read(reply: BlockReply): void {
    // On a slow link, a block may rightly take longer than the usual patience.
    this.patienceSeconds = Math.max(PATIENCE_SECONDS, 3 * this.silentSeconds);
    this.silentSeconds = this.stalledSeconds = this.failures = 0;
    this.user.received(reply);
  }

  private tick(): void {
    if (!this.user.busy) {
      this.silentSeconds = this.stalledSeconds = 0;
      if (++this.idleSeconds >= IDLE_SECONDS) this.close();
    } else if (++this.stalledSeconds >= STALL_SECONDS) {
      const reason = this.trouble || 'it does not answer';
      this.close();
      this.user.stalled(reason);
    } else if (this.attempt && ++this.silentSeconds >= this.patienceSeconds) {
      this.patienceSeconds *= 2;
      this.lose('it does not answer');
    }
  }

  private lose(trouble: string): void {
    this.trouble = trouble.trim();
    this.hangUp();
    if (!this.user.busy) return;
    const [first, last] = REDIAL_MS;
    const waitMs = Math.min(last, first * 1.5 ** this.failures++) * (0.5 + Math.random() / 2);
    this.redial = setTimeout(() => void this.open(), waitMs);
  }

  private hangUp(): void {
    const { call, client } = this;
    this.attempt = this.call = this.client = undefined;
    call?.cancel();
    client?.close();
  }
}
