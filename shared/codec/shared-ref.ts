/** An object with this property travels as the `SharedRef` that the property holds. */
export const SHARED_REF: unique symbol = Symbol.for('warmpool.sharedRef');

const KINDS = ['queue', 'lock', 'semaphore', 'event'] as const;

export interface SharedRef {
  kind: (typeof KINDS)[number];
  name: string;
  /** A queue's capacity or a semaphore's permits. */
  size: number;
}

export function sharedRefOf(object: object): SharedRef | undefined {
  const ref = (object as { [SHARED_REF]?: SharedRef })[SHARED_REF];
  // A proxy may answer for every key.
  return ref && KINDS.includes(ref.kind) ? ref : undefined;
}
