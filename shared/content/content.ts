import { codeOf, messageOf } from '../usage-error.js';

/** Names some bytes, wherever they are. hash.ts says how the hash is made. */
export interface Content {
  readonly hash: string;
  readonly size: number;
}

/** Content is read, hashed and sent in blocks of this size. Every hash depends on it. */
export const BLOCK_BYTES = 512 * 1024;

export function isHash(text: unknown): text is string {
  return typeof text === 'string' && /^[0-9a-f]{64}$/.test(text);
}

export function isContent(value: unknown): value is Content {
  const { hash, size } = (value ?? {}) as Content;
  return isHash(hash) && Number.isSafeInteger(size) && size >= 0;
}

/** Empty content has one empty block. */
export function blocksIn(size: number): number {
  return Math.max(1, Math.ceil(size / BLOCK_BYTES));
}

export function sizeOfBlock(size: number, index: number): number {
  return Math.min(BLOCK_BYTES, size - index * BLOCK_BYTES);
}

export type ContentErrorKind =
  /** The source is gone or unreadable. */
  | 'missing'
  /** The source no longer matches its hash. */
  | 'changed'
  /** The coordinator does not offer it. */
  | 'unknown'
  | 'agent-full'
  | 'coordinator-full'
  /** The link has moved nothing for too long. */
  | 'stalled'
  /** Any other failure of a disk. */
  | 'failed';

export class ContentError extends Error {
  override readonly name = 'ContentError';
  readonly kind: ContentErrorKind;

  constructor(kind: ContentErrorKind, message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.kind = kind;
  }
}

export function changed(what: string): ContentError {
  return new ContentError('changed', `${what} changed while it was being sent.`);
}

export function unreadable(path: string, cause: unknown): ContentError {
  if (cause instanceof ContentError) return cause;
  const reason = codeOf(cause) === 'ENOENT' ? 'there is no such file' : reasonOf(cause);
  return new ContentError('missing', `Cannot read ${path}: ${reason}.`, cause);
}

export function isFull(error: unknown): boolean {
  // libuv has no name for an exceeded quota before Node.js 22, only the number of Linux or macOS.
  return /^(ENOSPC|EDQUOT|Unknown system error -(122|69))$/.test(codeOf(error) ?? '');
}

/** Explains a failure to write into `folder`. */
export function unwritable(end: 'agent' | 'coordinator', folder: string, cause: unknown): ContentError {
  if (cause instanceof ContentError) return cause;
  if (isFull(cause)) return new ContentError(`${end}-full`, `The disk that holds ${folder} is full.`, cause);
  return new ContentError('failed', `Cannot write to ${folder}: ${reasonOf(cause)}.`, cause);
}

/** A system error's message, without the call and the path that end it. */
function reasonOf(error: unknown): string {
  return messageOf(error).replace(/, \w+( '.*)?$/s, '');
}
