import { PACKED_LENGTH } from './packed.js';
import { SHARED_REF } from './shared-ref.js';

/** From this length, a string is faster copied than escaped. */
const LONG_STRING = 512;
/** From this length, an array of records is faster without its keys repeated. */
const MANY_RECORDS = 8;
const MAX_DEPTH = 64;
/** In characters. Even with every one escaped, the text stays far below the limit of a payload. */
const BUDGET = 16 * 1024 * 1024;
const VALUE_COST = 26;
/** Up to this many objects, searching a list beats making a Set. */
const FEW_OBJECTS = 24;

/** The JSON text of a value, unless JSON would lose some of it or the binary format is faster. */
export function toJson(value: unknown): string | undefined {
  if (isJsonNumber(value)) return `${value}`;
  try {
    if (Array.isArray(value) && value.length <= 1 && isBareArray(value)) {
      if (value.length === 0) return '[]';
      const only: unknown = value[0];
      if (isJsonNumber(only)) return `[${only}]`;
    }
    return new JsonCheck().accepts(value, 0) ? JSON.stringify(value) : undefined;
  } catch {
    // A getter threw. The binary encoder meets it again, and knows the path.
    return undefined;
  }
}

function isJsonNumber(value: unknown): value is number {
  return Number.isFinite(value) && !Object.is(value, -0);
}

function isBareArray(array: unknown[]): boolean {
  return !hasHooks(array) && Object.values(array).length === array.length;
}

function hasHooks(object: object): boolean {
  return 'toJSON' in object || SHARED_REF in object;
}

class JsonCheck {
  private budget = BUDGET;
  private few: object[] | undefined;
  private many: Set<object> | undefined;

  accepts(value: unknown, depth: number): boolean {
    this.budget -= VALUE_COST;
    if (this.budget < 0) return false;
    if (typeof value === 'string') {
      this.budget -= value.length;
      return value.length < LONG_STRING;
    }
    if (typeof value !== 'object') return typeof value === 'boolean' || isJsonNumber(value);
    if (value === null) return true;
    // The root need not be remembered: a cycle through it repeats something below it.
    if (depth > MAX_DEPTH || (depth > 0 && !this.isFirstVisit(value))) return false;
    return Array.isArray(value) ? this.acceptsArray(value, depth + 1) : this.acceptsObject(value, depth + 1);
  }

  private acceptsArray(array: unknown[], depth: number): boolean {
    const first = array[0];
    if (array.length >= PACKED_LENGTH && typeof first === 'number') return false;
    if (array.length >= MANY_RECORDS && typeof first === 'object' && !Array.isArray(first)) return false;
    for (let index = 0; index < array.length; index++) {
      if (!this.accepts(array[index], depth)) return false;
    }
    return isBareArray(array);
  }

  private acceptsObject(object: object, depth: number): boolean {
    if (Object.getPrototypeOf(object) !== Object.prototype || hasHooks(object)) return false;
    for (const key in object) {
      this.budget -= key.length;
      if (!this.accepts((object as Record<string, unknown>)[key], depth)) return false;
    }
    return true;
  }

  private isFirstVisit(object: object): boolean {
    if (this.many) return this.many.size < this.many.add(object).size;
    this.few ??= [];
    if (this.few.includes(object)) return false;
    if (this.few.push(object) > FEW_OBJECTS) this.many = new Set(this.few);
    return true;
  }
}
