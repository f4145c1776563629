const MAX_JSON_LENGTH = 500;

/** Anything that the user's code may throw, as text for a message. Never throws. */
export function describeThrown(thrown: unknown): string {
  try {
    if (thrown instanceof Error) return `${thrown.name}: ${thrown.message}`;
    return typeof thrown === 'object'
      ? JSON.stringify(thrown).slice(0, MAX_JSON_LENGTH)
      : String(thrown as string);
  } catch {
    return 'a value that is not an Error';
  }
}
