import type { BulkStream } from '../../shared/bulk/stream.js';
import { BLOCK_BYTES, blocksIn, ContentError, isContent, sizeOfBlock } from '../../shared/content/content.js';
import { replies, requests, roomForBlock } from '../../shared/content/heads.js';
import {
  type BlockReply,
  type BlockRequest,
  type Direction,
  MAX_OPEN_BLOCKS,
  MAX_WINDOW_BYTES,
} from '../../shared/content/messages.js';
import { recycle } from '../../shared/spare-memory.js';
import { messageOf } from '../../shared/usage-error.js';
import type { Depot } from './depot.js';
import { watchProgress } from './progress.js';

/** What all the streams of this process may have on their way, so that its memory does not grow with its agents. */
const BUDGET_BYTES = 16 * 2 ** 20;

/** Shares the budget evenly among the streams that have asked for something in the last second or two. */
class Shares {
  private recent = new Set<BlockStream>();
  private earlier = 0;
  private sinceMs = 0;

  windowOf(stream: BlockStream): number {
    const elapsedMs = performance.now() - this.sinceMs;
    if (elapsedMs > 1000) {
      this.earlier = elapsedMs > 2000 ? 0 : this.recent.size;
      this.recent = new Set();
      this.sinceMs += elapsedMs;
    }
    const streams = Math.max(this.earlier, this.recent.add(stream).size);
    return Math.min(MAX_WINDOW_BYTES, Math.max(BLOCK_BYTES, Math.floor(BUDGET_BYTES / streams)));
  }
}

const shares = new Shares();

/** Answers the requests on a bulk connection. Without a depot, the pool is not open. */
export function serveBlocks(stream: BulkStream, direction: Direction, depot: Depot | undefined): void {
  if (depot) depot.streams.add(new BlockStream(stream, direction, depot));
  else refuse(stream, 'the pool is not open');
}

function refuse(stream: BulkStream, detail: string): void {
  stream.send(replies.encode({ detail }));
  stream.end();
}

/** The coordinator's end of one stream. It answers each request by itself, so a cut loses nothing here. */
class BlockStream {
  private readonly stream: BulkStream;
  private readonly direction: Direction;
  private readonly depot: Depot;
  private openBlocks = 0;
  private openBytes = 0;
  private remainingBytes = 0;
  private closed = false;

  constructor(stream: BulkStream, direction: Direction, depot: Depot) {
    this.stream = stream;
    this.direction = direction;
    this.depot = depot;
    stream.listen({
      heads: requests,
      room: roomForBlock,
      received: (head, data) => this.read({ ...head, data }),
      closed: () => this.close(),
    });
  }

  private read(request: BlockRequest): void {
    const { depot } = this;
    const { id, size, index } = request;
    if (request.savedBytes > 0) depot.traffic.savedBytes += request.savedBytes;
    if (id === 0) {
      if (request.upload) depot.uploads.abandon(request.upload);
      return this.expect(request.remainingBytes);
    }
    const content = { hash: request.hash.toString('hex'), size };
    if (!isContent(content) || index >= blocksIn(size) || request.upload.length > 64)
      return this.refuse('a request is malformed');
    const bytes = Math.max(sizeOfBlock(size, index), request.data.length);
    this.openBytes += bytes;
    // Twice the bounds, since an answer may reach the agent before it counts as written here.
    if (++this.openBlocks > 2 * MAX_OPEN_BLOCKS || this.openBytes > 2 * MAX_WINDOW_BYTES)
      return this.refuse('too many requests are open');
    this.expect(request.remainingBytes);
    watchProgress(depot.traffic);
    shares.windowOf(this);

    const answer: Promise<Partial<BlockReply>> =
      this.direction === 'fetch'
        ? depot.read(content, index).then((data) => ({ data }))
        : depot.uploads.receive(content, request, this).then((stored) => {
            recycle(request.data);
            return { stored };
          });
    void answer.catch(explain).then((reply) => {
      if (!reply.error) depot.traffic[this.direction === 'fetch' ? 'sentBytes' : 'receivedBytes'] += bytes;
      if (this.closed) return;
      const head = replies.encode({ ...reply, id, windowBytes: shares.windowOf(this) });
      this.stream.send(head, reply.data && [reply.data], () => {
        recycle(reply.data);
        this.openBytes -= bytes;
        this.openBlocks--;
      });
    });
  }

  private expect(bytes: number): void {
    if (!Number.isSafeInteger(bytes)) return;
    this.depot.traffic.remainingBytes += bytes - this.remainingBytes;
    this.remainingBytes = bytes;
  }

  private refuse(detail: string): void {
    refuse(this.stream, detail);
    this.close();
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.expect(0);
    this.depot.streams.delete(this);
    if (this.direction === 'store') this.depot.uploads.cut(this);
    this.stream.end();
  }
}

function explain(error: unknown): Partial<BlockReply> {
  return { error: error instanceof ContentError ? error.kind : 'failed', detail: messageOf(error) };
}
