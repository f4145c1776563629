import { hashOf, packArchive } from '../../shared/code/archive.js';
import { CodeStore, type HeldCode } from '../../shared/code/store.js';
import type { Bundle } from './bundle.js';

/** Puts a bundle that runs on this machine into the code cache, since the user's tree may be read-only. */
export function cacheBundle({ members }: Bundle): HeldCode {
  return new CodeStore().store(hashOf(packArchive(members)), members);
}
