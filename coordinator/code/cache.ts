import { Cache } from '../../shared/cache/cache.js';

/** This machine's cache, for all the pools of the program. */
export const cache = new Cache();
