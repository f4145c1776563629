import { EncodingError, encode, type Payload, withFiles } from '../../shared/codec/index.js';
import { type Entry, entriesIn } from '../../shared/files/entry.js';
import type { Submit } from '../../shared/protocol/messages.js';
import { messageOf } from '../../shared/usage-error.js';
import type { Errand, Moved } from '../pipe.js';
import type { Channel } from '../worker/channel.js';

/** The files of one attempt's children. It keeps its lane while its agent moves them. */
export class Errands {
  /** While children wait for their files to be sent, or for an earlier child that does. */
  submitting: Promise<void> | undefined;
  private readonly channel: Channel;
  private readonly ticket: number;
  private readonly capture: (payload: Payload) => Promise<Payload>;
  private readonly open = new Map<number, (moved: Pick<Moved, 'reason' | 'payload'>) => void>();
  private count = 0;
  private aborted = false;

  constructor(channel: Channel, ticket: number, capture: (payload: Payload) => Promise<Payload>) {
    this.channel = channel;
    this.ticket = ticket;
    this.capture = capture;
  }

  get busy(): boolean {
    return this.submitting !== undefined || this.open.size > 0;
  }

  /** Never rejects. A child whose files cannot be sent fails at the coordinator, so that its failure is never silent. */
  submit(submit: Submit): Promise<void> {
    const sending = this.send(submit.payload).catch((error: unknown) =>
      withFiles(
        submit.payload,
        entriesIn(submit.payload).map((entry) => ({ ...entry, problem: messageOf(error) })),
      ),
    );
    const done: Promise<void> = Promise.all([sending, this.submitting]).then(([payload]) => {
      this.channel.send({ ...submit, payload });
      if (this.submitting === done) this.submitting = undefined;
    });
    this.submitting = done;
    return done;
  }

  /** Gives a child's result with this machine's paths, which are good until the parent returns. */
  async fetch(result: Payload): Promise<Payload> {
    return withFiles(result, entriesIn(await this.run('in', listOf(entriesIn(result)))));
  }

  answer(moved: Moved): void {
    this.open.get(moved.call)?.(moved);
    this.open.delete(moved.call);
  }

  abort(): void {
    this.aborted = true;
    for (const resolve of this.open.values()) resolve({ reason: 'its task was stopped', payload: '' });
    this.open.clear();
  }

  /** A file that came from the coordinator does not go back. */
  private async send(args: Payload): Promise<Payload> {
    const entries = entriesIn(args);
    const made = entries.filter(({ origin }) => origin === undefined);
    if (made.length === 0) return args;
    const sent = entriesIn(await this.run('out', await this.capture(listOf(made)))).values();
    return withFiles(
      args,
      entries.map((entry) => (entry.origin === undefined ? (sent.next().value as Entry) : entry)),
    );
  }

  private async run(way: Errand['way'], payload: Payload): Promise<Payload> {
    const call = ++this.count;
    const answer = new Promise<Pick<Moved, 'reason' | 'payload'>>((resolve) => this.open.set(call, resolve));
    this.channel.send({ type: 'errand', ticket: this.ticket, call, way, payload });
    if (this.aborted) this.abort();
    const moved = await answer;
    if (moved.reason) throw new EncodingError(moved.reason);
    return moved.payload;
  }
}

/** The files without their value, which need not pass through the agent twice. */
function listOf(entries: readonly Entry[]): Payload {
  return withFiles(encode(undefined, 'files'), entries);
}
