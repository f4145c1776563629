type DeathListener = (reason: string) => void;

let current: DeathListener | undefined;

/**
 * Makes every backend that is spawned from now, until the returned function is called, vital for the
 * rest of its life. When one dies unasked, `onDeath` hears of it before any of its requests is rejected.
 */
export function watchBackends(onDeath: DeathListener): () => void {
  current = onDeath;
  return () => {
    if (current === onDeath) current = undefined;
  };
}

/** Whom to tell of the death of a backend that is spawned now. */
export function deathListener(): DeathListener | undefined {
  return current;
}
