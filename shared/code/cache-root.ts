import { chmodSync, lstatSync, mkdirSync, realpathSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { messageOf, UsageError } from '../usage-error.js';

/** Calls `use` with the first cache folder that is private and that it can write to. */
export function inCacheRoot<T>(given: string | undefined, use: (root: string) => T): T {
  const problems: string[] = [];
  for (const root of given === undefined ? defaultRoots() : [resolve(given)]) {
    try {
      return use(makePrivate(root));
    } catch (error) {
      problems.push(`${root}: ${messageOf(error)}`);
    }
  }
  throw new UsageError(
    `Cannot keep built code in a private folder (${problems.join('; ')}). Set XDG_CACHE_HOME to a writable folder of this user.`,
  );
}

function defaultRoots(): string[] {
  const caches = [process.env.XDG_CACHE_HOME ?? '', join(home(), '.cache')].filter(isAbsolute).slice(0, 1);
  return [
    ...caches.map((cache) => join(cache, 'warmpool', 'code')),
    join(tmpdir(), `warmpool-code-${process.getuid?.() ?? 'user'}`),
  ];
}

function home(): string {
  try {
    return homedir();
  } catch {
    // A container's user may be missing from /etc/passwd.
    return '';
  }
}

/** Whoever can write to the cache can run code as this user. */
function makePrivate(root: string): string {
  mkdirSync(root, { recursive: true, mode: 0o700 });
  const real = realpathSync.native(root);
  const user = process.getuid?.();
  if (user === undefined) return real;
  const stats = lstatSync(real);
  if (stats.uid !== user || lstatSync(root).uid !== user) throw new Error('it belongs to another user');
  if ((stats.mode & 0o077) !== 0) chmodSync(real, 0o700);
  return real;
}
