/** By default, sshd begins to drop connections at ten that have not logged in, and hosts may share a jump host. */
const MAX_HANDSHAKES = 8;

const waiting: (() => void)[] = [];
let running = 0;

/** Waits for a turn to log in, and gives the function that ends it, which may be called again. */
export async function handshakeTurn(): Promise<() => void> {
  if (running < MAX_HANDSHAKES) running++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  let over = false;
  return () => {
    if (over) return;
    over = true;
    const next = waiting.shift();
    if (next) next();
    else running--;
  };
}
