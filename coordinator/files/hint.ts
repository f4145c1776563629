import { existsSync } from 'node:fs';
import type { WorkerInfo } from '../../shared/identity.js';

const ABSENCE =
  /ENOENT|no such file|not found|missing|(does not|doesn't) exist|(cannot|can't|could not|couldn't|unable to|failed to) (open|read|load|find|stat|access)/i;
/** In quotes; before or after a colon; or a word that looks like a path. */
const PATHS = [
  /(?<!\w)['"`‘“]([^'"`’”\n]+)['"`’”]/g,
  /(?:^|: )([^:\n]+)(?=: (?:no such file|not found|cannot|unable))/gim,
  /: ([^:\n]+)$/gm,
  /(?<= )([^\s:,'"]*[/.][^\s:,'"]*\w)(?=$|[\s,.]|: no such)/gi,
];
const MAX_TEXT = 2000;
const MAX_LOOKS = 16;

/** For what was thrown on an agent: advice to add, if it misses a path that this machine has. */
export function fileHint(thrown: unknown, worker: WorkerInfo | undefined): string {
  if (!worker || worker.agent === 'local') return '';
  const path = candidates(thrown)
    .slice(0, MAX_LOOKS)
    .find((each) => /\w/.test(each) && existsSync(each));
  if (path === undefined) return '';
  const quoted = JSON.stringify(path);
  return `\n${quoted} exists on the coordinator, but agents have their own disks. To send it with the task, pass file(${quoted}) and read its .path`;
}

function candidates(thrown: unknown): string[] {
  const { code, path, message = thrown, cause } = (thrown ?? {}) as Record<string, unknown>;
  if (typeof code === 'string' && typeof path === 'string') return code === 'ENOENT' ? [path] : [];
  const inner =
    (cause as NodeJS.ErrnoException | undefined)?.code === 'ENOENT'
      ? [(cause as NodeJS.ErrnoException).path]
      : [];
  const lines = typeof message === 'string' ? message.slice(0, MAX_TEXT).split('\n') : [];
  const text = lines.filter((line) => ABSENCE.test(line)).join('\n');
  const named = PATHS.flatMap((pattern) => [...text.matchAll(pattern)].map((match) => match[1]));
  return [...inner, ...named].filter((each) => typeof each === 'string');
}
