/** Two factors of n, or none if it is prime. */
export function split(n: number) {
  for (let factor = Math.floor(Math.sqrt(n)); factor > 1; factor--) {
    if (n % factor === 0) return { n, factors: [factor, n / factor] };
  }
  return { n, factors: [] };
}

export function describe(n: number, factors: number[]): string {
  return `${n} = ${factors.join(' x ')}`;
}
