import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import { canonical, type Payload } from '../../shared/codec/index.js';
import { locate } from '../code/index.js';
import type { Journal } from '../journal/journal.js';
import { say } from '../monitor/say.js';
import { getOverrides } from './options/overrides.js';
import type { Settings } from './options/settings.js';

/** One promise for all pools, so that they go on in the order of their calls. */
let loading: Promise<typeof import('../journal/journal.js')> | undefined;

export function digest(...parts: Payload[]): string {
  return parts.reduce((hash, part) => hash.update(part).update('\0'), createHash('sha256')).digest('hex');
}

/** Opens a pool's part of the journal. Call it before anything is awaited: the order of the calls tells pools apart. */
export async function openJournal(
  path: string,
  module: string | URL,
  settings: Settings,
  built: Promise<{ readonly hash: string }>,
  onFailure: (error: Error) => void,
): Promise<Journal> {
  const name = settings.named ? settings.name : undefined;
  const applicant = built.then((code) => {
    const file = locate(module, 'task module');
    const data = canonical(settings.data);
    const known = { name, module: basename(file), data: digest(data) };
    return {
      ...known,
      fingerprint: digest(code.hash, data),
      recipe: digest(JSON.stringify([file, known, settings.start.env])),
      resumes: getOverrides()?.options.journal === undefined,
    };
  });
  const fingerprint = applicant.then((pool) => pool.fingerprint);
  // It is awaited only once earlier pools have had their turn.
  fingerprint.catch(() => {});
  loading ??= import('../journal/journal.js');
  const { Journal } = await loading;
  // Deferred, since a failed read is reported from inside the scheduler.
  const failed = (error: Error): void => queueMicrotask(() => onFailure(error));
  const journal = await Journal.open(path, fingerprint, failed, applicant);
  if (journal.changed) {
    const whose = name === undefined ? '' : ` by the pool ${name}`;
    say(
      `The task module or its data has changed since the journal ${path} was last used${whose}. Its results are kept.`,
    );
  }
  return journal;
}
