import { type ServerDuplexStream, status } from '@grpc/grpc-js';
import { recycle } from '../../shared/content/buffers.js';
import { BLOCK_BYTES, blocksIn, ContentError, isContent, sizeOfBlock } from '../../shared/content/content.js';
import {
  type BlockReply,
  type BlockRequest,
  MAX_OPEN_BLOCKS,
  MAX_WINDOW_BYTES,
  RUN_HEADER,
} from '../../shared/content/messages.js';
import { notePassing } from '../../shared/heap-room.js';
import { messageOf } from '../../shared/usage-error.js';
import type { Depot } from './depot.js';
import { watchProgress } from './progress.js';

type Call = ServerDuplexStream<BlockRequest, Partial<BlockReply>>;
type FindDepot = (run: string) => Depot | undefined;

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

/** The handlers of the service Content. */
export function contentHandlers(find: FindDepot): Record<'Fetch' | 'Store', (call: Call) => void> {
  return {
    Fetch: (call) => new BlockStream(call, find, 'fetch'),
    Store: (call) => new BlockStream(call, find, 'store'),
  };
}

/** The coordinator's end of one stream. It answers each request by itself, so a cut loses nothing here. */
class BlockStream {
  private readonly call: Call;
  private readonly direction: 'fetch' | 'store';
  private readonly depot: Depot | undefined;
  private openBlocks = 0;
  private openBytes = 0;
  private remainingBytes = 0;
  private closed = false;

  constructor(call: Call, find: FindDepot, direction: 'fetch' | 'store') {
    const depot = find(String(call.metadata.get(RUN_HEADER)[0]));
    this.depot = depot;
    this.call = call;
    this.direction = direction;
    depot?.streams.add(this);
    call.on('data', (request: BlockRequest) => depot && !this.closed && this.read(depot, request));
    for (const ending of ['end', 'cancelled', 'error']) call.on(ending, () => this.close());
    if (!depot) this.refuse(status.UNAVAILABLE, 'the pool is not open');
  }

  private read(depot: Depot, request: BlockRequest): void {
    const { id, size, index } = request;
    if (request.savedBytes > 0) depot.traffic.savedBytes += request.savedBytes;
    if (id === 0) {
      if (request.upload) depot.uploads.abandon(request.upload);
      return this.expect(request.remainingBytes);
    }
    const content = { hash: request.hash.toString('hex'), size };
    if (!isContent(content) || index >= blocksIn(size) || request.upload.length > 64)
      return this.refuse(status.INVALID_ARGUMENT, 'a request is malformed');
    const bytes = Math.max(sizeOfBlock(size, index), request.data.length);
    this.openBytes += bytes;
    // Twice the bounds, since an answer may reach the agent before it counts as written here.
    if (++this.openBlocks > 2 * MAX_OPEN_BLOCKS || this.openBytes > 2 * MAX_WINDOW_BYTES)
      return this.refuse(status.RESOURCE_EXHAUSTED, 'too many requests are open');
    this.expect(request.remainingBytes);
    watchProgress(depot.traffic);
    notePassing(bytes);
    shares.windowOf(this);

    const answer: Promise<Partial<BlockReply>> =
      this.direction === 'fetch'
        ? depot.read(content, index).then((data) => ({ data }))
        : depot.uploads.receive(content, request, this).then((stored) => ({ stored }));
    void answer.catch(explain).then((reply) => {
      if (!reply.error) depot.traffic[this.direction === 'fetch' ? 'sentBytes' : 'receivedBytes'] += bytes;
      if (this.closed) return;
      this.call.write({ ...reply, id, windowBytes: shares.windowOf(this) }, () => {
        recycle(reply.data);
        this.openBytes -= bytes;
        this.openBlocks--;
      });
    });
  }

  private expect(bytes: number): void {
    if (!this.depot || !Number.isSafeInteger(bytes)) return;
    this.depot.traffic.remainingBytes += bytes - this.remainingBytes;
    this.remainingBytes = bytes;
  }

  private refuse(code: status, details: string): void {
    this.call.emit('error', { code, details });
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.expect(0);
    this.depot?.streams.delete(this);
    if (this.direction === 'store') this.depot?.uploads.cut(this);
    this.call.end();
  }
}

function explain(error: unknown): Partial<BlockReply> {
  return { error: error instanceof ContentError ? error.kind : 'failed', detail: messageOf(error) };
}
