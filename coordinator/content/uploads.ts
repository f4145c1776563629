import { type Content, ContentError } from '../../shared/content/content.js';
import { Draft } from '../../shared/content/draft.js';
import { type BlockRequest, STALL_SECONDS } from '../../shared/content/messages.js';
import type { Store } from './store.js';

/** By then its agent has resumed an upload that was cut, or has given up. */
const RESUME_MS = 1.25 * STALL_SECONDS * 1000;

interface Upload {
  readonly draft: Draft;
  /** The stream that brought its last block. */
  stream: object;
}

/** The files that agents are sending. An upload's name is only ever a key here, never part of a path. */
export class Uploads {
  private readonly store: Store;
  private readonly open = new Map<string, Upload>();

  constructor(store: Store) {
    this.store = store;
  }

  /** Resolves to whether the store has the whole content now. */
  async receive(content: Content, request: BlockRequest, stream: object): Promise<boolean> {
    const { store } = this;
    const name = request.upload;
    try {
      let upload = this.open.get(name);
      if (!upload && store.pin(content, name)) return await this.stored();
      if (!upload && request.resumed)
        throw new ContentError('unknown', 'The coordinator has lost the start of the file.');
      upload ??= { draft: new Draft(store.draftPath(), content, store.durable), stream };
      upload.stream = stream;
      this.open.set(name, upload);
      const { draft } = upload;
      await draft.write(request.index, request.data);
      if (!draft.complete) return false;
      if (this.open.get(name) === upload) {
        store.pin(draft.content, name, draft.path);
        this.open.delete(name);
      }
      return await this.stored();
    } catch (error) {
      this.abandon(name);
      throw store.explain(error);
    }
  }

  abandon(name: string): void {
    void this.open.get(name)?.draft.discard();
    this.open.delete(name);
  }

  /** The stream has ended. What no other takes over in time is dropped. */
  cut(stream: object): void {
    const drop = (): void => {
      for (const [name, upload] of this.open) if (upload.stream === stream) this.abandon(name);
    };
    if (this.open.size > 0) setTimeout(drop, RESUME_MS).unref();
  }

  private async stored(): Promise<true> {
    await this.store.flushNames();
    return true;
  }
}
