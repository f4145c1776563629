import type { BulkStream } from '../../shared/bulk/stream.js';
import { replies, requests, roomForBlock } from '../../shared/content/heads.js';
import {
  type BlockReply,
  type BlockRequest,
  type Direction,
  STALL_SECONDS,
} from '../../shared/content/messages.js';
import { recycle } from '../../shared/spare-memory.js';
import { messageOf } from '../../shared/usage-error.js';
import type { Dial } from '../../shared/wire/dial.js';

/** A silent connection is replaced after this many seconds, and the next one after twice as many. */
const PATIENCE_SECONDS = 15;
const IDLE_SECONDS = 60;
const REDIAL_MS = [50, 2000] as const;

export interface Route {
  readonly dial: Pick<Dial, 'bulk'>;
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

/** A bulk connection for blocks. It is dialled when needed, replaced when cut or silent, and closed when idle. */
export class BlockLink {
  private readonly route: Route;
  private readonly direction: Direction;
  private readonly user: LinkUser;
  private bulk: BulkStream | undefined;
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

  constructor(route: Route, direction: Direction, user: LinkUser) {
    this.route = route;
    this.direction = direction;
    this.user = user;
  }

  /** The same object for as long as one connection lasts. Undefined while there is none. */
  get stream(): object | undefined {
    return this.bulk;
  }

  /** Its block is recycled afterwards. */
  send({ data, ...head }: Partial<BlockRequest>): void {
    this.bulk?.send(requests.encode(head), data && [data], () => recycle(data));
  }

  need(): void {
    this.idleSeconds = 0;
    if (this.bulk && this.run !== this.route.run()) this.hangUp();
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
    const run = this.route.run();
    const bulk = await this.route.dial.bulk({ purpose: this.direction, key: run }).catch(messageOf);
    if (typeof bulk === 'string') return this.attempt === attempt ? this.lose(bulk) : undefined;
    if (this.attempt !== attempt) return bulk.close();
    this.bulk = bulk;
    this.run = run;
    bulk.listen({
      heads: replies,
      room: roomForBlock,
      received: (head, data) => (head.id === 0 ? this.lose(head.detail) : this.read({ ...head, data })),
      closed: (reason) => this.lose(reason),
    });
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
    this.bulk?.close();
    this.attempt = this.bulk = undefined;
  }
}
