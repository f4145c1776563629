import { realpathSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import type { Namespace } from './origin.js';
import { type Host, Place } from './place.js';
import { mapStacks } from './stack.js';

/** Followed by its own URL, the `Symbol.for` key of the global function that gives a bundle its places. */
export const PLACES_KEY = 'warmpool.places:';
/** The file that workers import. Its source map lies beside it. */
export const BUNDLE = 'bundle.mjs';
/** Beside a shipped bundle: the names of the packages that the coordinator has and did not ship, as JSON. */
export const UNSHIPPED = 'unshipped.json';
/** The folder beside a bundle under which shipped files have the path that they had on the coordinator. */
export const SHIPPED_FILES = 'files';

/** Runs a bundle, and gives the exports of the module that it was built from. */
export async function importBundle(entry: string, host: Host): Promise<Namespace> {
  const bundle = realpathSync.native(entry);
  const url = pathToFileURL(bundle).href;
  const places = new Map<string, Place>();
  function placeOf(file: string): Place {
    const place = places.get(file) ?? new Place(file, bundle, host);
    places.set(file, place);
    return place;
  }
  if (Reflect.defineProperty(globalThis, Symbol.for(PLACES_KEY + url), { value: placeOf })) {
    mapStacks(url);
    const coverage = process.env.NODE_V8_COVERAGE;
    if (coverage) (await import('./coverage.js')).reportCoverageAtExit(url, coverage);
  }
  const loaded = (await import(url)) as { default: Namespace };
  return loaded.default;
}
