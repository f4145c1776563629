import { nearest } from '../pool/options/nearest.js';

export const TOKEN_ADVICE =
  'The token is never an argument, where others could see it. Set WARMPOOL_TOKEN, or use --token-file.';

/** Without its value, which may be a secret. */
function firstUnknownFlag(args: readonly string[], flags: readonly string[]): string | undefined {
  const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  return own
    .map((arg) => /^--?[a-z][^=\s]*/i.exec(arg)?.[0])
    .find((flag) => flag !== undefined && !flags.includes(flag.replace(/^--?(no-)?/, '')));
}

/** Puts one of yargs's complaints in words that say what to try. */
export function explain(
  complaint: string,
  args: readonly string[],
  commands: readonly string[],
  flags: readonly string[],
): string {
  const command = commands.find((name) => name === args[0]);
  const help = `See: warmpool ${command ? `${command} ` : ''}--help`;
  const advice = command === 'run' ? " Your program's own arguments go after --." : '';
  const unknown = (what: string, guess: string | undefined): string =>
    `Unknown ${what}.${guess ? ` Did you mean ${guess}?` : advice} ${help}`;

  const [first] = args;
  if (!command && first && !first.startsWith('-'))
    return unknown(`command ${first}`, nearest(first, commands));
  // Whatever yargs says: an unknown flag takes the next word as its value, which is then missed elsewhere.
  const flag = firstUnknownFlag(args, flags);
  if (flag === '--token') return TOKEN_ADVICE;
  if (flag) {
    const guess = nearest(
      flag.replace(/^-+/, ''),
      flags.filter((name) => name.length > 1),
    );
    return unknown(`flag ${flag}`, guess && `--${guess}`);
  }
  const word = /^Unknown (?:argument|command)s?: ([^,]+)/.exec(complaint)?.[1];
  if (word === undefined) return `${complaint}. ${help}`;
  return word === process.env.WARMPOOL_TOKEN ? TOKEN_ADVICE : unknown(`argument ${word}`, undefined);
}
