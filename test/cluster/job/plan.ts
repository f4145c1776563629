export const TASKS = 20_000;
/** From this input on, tasks take `PACE_MS` until the test says to hurry. */
export const MIDDLE = 6000;
export const PACE_MS = 20;
export const WORKERS_PER_AGENT = 2;

export const hasFollowUp = (n) => n % 2 === 0;
export const isAtMostOnce = (n) => n % 250 === 1;
