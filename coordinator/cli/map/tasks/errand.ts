// What `--transfer` and `--return` send to a worker for each input, and what comes back.
import type { FileRef } from '../../../../agent/worker/index.js';

/**
 * Stands before an absolute input path. It becomes nothing on a local worker, and on an agent the folder that
 * stands for this machine's root. No input can hold it.
 */
export const ROOT = '\0';

export const rooted = (text: string, root: string): string => text.replaceAll(ROOT, () => root);

/** A path that the command is to write. */
export interface Output {
  readonly path: string;
  /** It may be the user's own file, which the command changes. A failure then leaves it where it is. */
  readonly edited: boolean;
}

export interface Errand {
  /** The shell code, or the backend's line. */
  readonly text: string;
  readonly input?: { readonly path: string; readonly file: FileRef } | undefined;
  readonly outputs: readonly Output[];
  /** A journal needs the outputs even where they were written in place. */
  readonly journaled: boolean;
}

export interface Done {
  /** The command's stdout, or the backend's reply. */
  readonly printed: Buffer | string;
  /** For each output. With a `stamp`, a local worker has written it in place. */
  readonly outputs: readonly { readonly file?: FileRef; readonly stamp?: string }[];
}
