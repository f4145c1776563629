import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { type Cache, DEFAULT_NAME } from '../../shared/cache/cache.js';
import type { CacheEntry, Hold } from '../../shared/cache/entry.js';
import { discard, nonce } from '../../shared/cache/home.js';
import { BLOCK_BYTES, type Content, ContentError, changed, isContent } from '../../shared/content/content.js';
import { Draft } from '../../shared/content/draft.js';
import type { Direction } from '../../shared/content/messages.js';
import { readBlock } from '../../shared/content/read.js';
import type { Route } from './block-link.js';
import { type Cargo, Conveyor } from './conveyor.js';
import { SharedHolds } from './shared-holds.js';

/** How often an upload starts over for a coordinator that has restarted, or has lost its start. */
const MAX_STARTS = 5;
const SAVINGS_MS = 250;

export interface MoveOptions {
  readonly signal?: AbortSignal | undefined;
}

/**
 * Moves content between this machine's cache and one pool. Each direction has one connection for content of one block
 * and another for the rest, so a small file never waits behind a large one. None is opened before it is needed.
 * Cuts are resumed inside: a call rejects only with a `ContentError`, or with its signal's reason.
 */
export class Courier {
  readonly cache: Cache;
  private readonly route: Route;
  private readonly conveyors = new Map<string, Conveyor>();
  private readonly fetches = new SharedHolds();
  /** What callers were given without a transfer, since the coordinator was last told. */
  private savedBytes = 0;
  private savings: NodeJS.Timeout | undefined;
  private closed: ContentError | undefined;

  constructor(cache: Cache, route: Route) {
    this.cache = cache;
    this.route = route;
  }

  /** The hold's path ends in `name`. However many ask at once, the content crosses once. */
  fetch(
    content: Content,
    { name = DEFAULT_NAME, signal }: MoveOptions & { name?: string } = {},
  ): Promise<CacheEntry> {
    const { cache } = this;
    return this.obtain(
      `file ${content.hash}`,
      content,
      { name, signal },
      async (download) => (await cache.file(content, name)) ?? cache.addFile(content, name, download),
    );
  }

  /** The folder that `unpack` makes of an archive. The archive itself is not kept. */
  fetchFolder(
    content: Content,
    unpack: (archive: string, folder: string) => Promise<void>,
    { signal }: MoveOptions = {},
  ): Promise<CacheEntry> {
    const { cache } = this;
    return this.obtain(`folder ${content.hash}`, content, { name: '', signal }, (download) =>
      cache.folder(content.hash, async (folder) => {
        const archive = join(await cache.workFolder(), `archive-${nonce()}`);
        await download(archive);
        await unpack(archive, folder).finally(() => discard(archive));
      }),
    );
  }

  /** Resolves once the coordinator has the file, and has checked it. */
  async send(file: Content & { readonly path: string }, { signal }: MoveOptions = {}): Promise<void> {
    const conveyor = this.conveyorOf('store', file);
    for (let starts = 1; ; starts++) {
      const upload = randomBytes(12).toString('base64');
      let resumed = false;
      let stored = false;
      const cargo: Cargo = {
        content: file,
        load: async (index) => ({
          data: await readBlock(file.path, file.size, file.hash, index),
          upload,
          resumed,
        }),
        unload: async (_index, reply) => {
          resumed = true;
          stored ||= reply.stored;
          return stored;
        },
      };
      try {
        await conveyor.move(cargo, signal);
        if (stored) return;
        throw new ContentError('unknown', 'The coordinator has lost part of the file.');
      } catch (error) {
        if (stored && !signal?.aborted) return;
        if (file.size > BLOCK_BYTES && !this.closed) conveyor.note({ upload });
        const kind = error instanceof ContentError && error.kind;
        if (kind !== 'unknown' || starts === MAX_STARTS)
          throw kind === 'changed' ? changed(file.path) : error;
      }
    }
  }

  /** Fails what is under way, and hangs up for good. */
  close(): void {
    this.closed = new ContentError('stalled', 'The agent has left the pool.');
    clearTimeout(this.savings);
    for (const conveyor of this.conveyors.values()) conveyor.close(this.closed);
  }

  private async obtain(
    key: string,
    content: Content,
    { name, signal }: MoveOptions & { name: string },
    get: (download: (path: string) => Promise<void>) => Promise<Hold>,
  ): Promise<CacheEntry> {
    let crossed = false;
    const held = await this.fetches.take(key, name, signal, (wanted) =>
      get((path) => {
        crossed = true;
        return this.download(content, path, wanted);
      }),
    );
    if (!crossed) this.save(content.size);
    return held;
  }

  private async download(content: Content, path: string, signal: AbortSignal): Promise<void> {
    const draft = new Draft(path, content);
    try {
      const unload: Cargo['unload'] = (index, reply) => draft.write(index, reply.data);
      await this.conveyorOf('fetch', content).move({ content, unload }, signal);
    } catch (error) {
      await draft.discard();
      throw error;
    }
  }

  /** Savings are told late and together, so that they delay no task. */
  private save(bytes: number): void {
    this.savedBytes += bytes;
    this.savings ??= setTimeout(() => {
      if (!this.closed) this.conveyorOf('fetch').note({ savedBytes: this.savedBytes });
      this.savedBytes = 0;
      this.savings = undefined;
    }, SAVINGS_MS).unref();
  }

  private conveyorOf(direction: Direction, content?: Content): Conveyor {
    if (this.closed) throw this.closed;
    if (content && !isContent(content)) throw new ContentError('unknown', 'That is not a hash and a size.');
    const key = content && content.size > BLOCK_BYTES ? `${direction} large` : direction;
    const conveyor = this.conveyors.get(key) ?? new Conveyor(this.route, direction);
    this.conveyors.set(key, conveyor);
    return conveyor;
  }
}
