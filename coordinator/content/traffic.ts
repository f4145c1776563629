/** The bytes of packages and files that have crossed between a pool and its agents. */
export interface Traffic {
  sentBytes: number;
  receivedBytes: number;
  /** What agents needed and found in their caches. */
  savedBytes: number;
  /** What agents are waiting to fetch or to send. */
  remainingBytes: number;
}

export function noTraffic(): Traffic {
  return { sentBytes: 0, receivedBytes: 0, savedBytes: 0, remainingBytes: 0 };
}
