#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import yargs, { type CommandModule } from 'yargs';
import { packageFile } from '../../shared/package-file.js';
import { newToken } from '../../shared/tls/token.js';
import { messageOf, UsageError } from '../../shared/usage-error.js';
import { nearest } from '../nearest.js';
import { describeFailure, describeFailures } from '../pool/unseen.js';
import { say } from '../say.js';
import { agentCommand } from './agent.js';
import { mapCommand } from './map/command.js';
import { wasInterrupted } from './pool-flags.js';
import { runCommand } from './run.js';
import { statusCommand } from './status.js';

const tokenCommand: CommandModule = {
  command: 'token',
  describe: 'Print a new secret for a cluster',
  builder: (yargs) =>
    yargs.example('export WARMPOOL_TOKEN=$($0 token)', 'Use the same value on every machine'),
  handler: () => console.log(newToken()),
};

const COMMANDS = [runCommand, agentCommand, mapCommand, statusCommand, tokenCommand];
const NAMES = COMMANDS.map(({ command }) => String(command).split(' ')[0] as string);
const args = process.argv.slice(2);

/** Puts one of yargs's complaints in words that say what to try. */
function explain(complaint: string, flags: readonly string[]): string {
  const command = NAMES.find((name) => name === args[0]);
  const help = `See: warmpool ${command ? `${command} ` : ''}--help`;
  const word = /^Unknown (?:argument|command)s?: ([^,]+)/.exec(complaint)?.[1];
  // Only the word itself is repeated, since the value after it may be a secret.
  if (word === 'token')
    return `The token is never an argument, where others could see it. Set WARMPOOL_TOKEN, or use --token-file.`;
  if (word === undefined) return `${complaint}. ${help}`;
  const flag = args.some((arg) => arg.startsWith('-') && arg.split('=')[0]?.endsWith(word));
  const guess = flag || !command ? nearest(word, flag ? flags : NAMES) : undefined;
  const dashes = flag ? '--' : '';
  const what = flag ? 'flag' : command ? 'argument' : 'command';
  const advice = command === 'run' ? " Your program's own arguments go after --." : '';
  return `Unknown ${what} ${dashes}${word}.${guess ? ` Did you mean ${dashes}${guess}?` : advice} ${help}`;
}

const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string };
const parser = yargs(args)
  .scriptName('warmpool')
  .usage('A process pool that spans machines.\n\nUsage: $0 <command>')
  .parserConfiguration({
    'populate--': true,
    'parse-positional-numbers': false,
    'parse-numbers': false,
    'dot-notation': false,
  })
  .command(COMMANDS)
  .example('$0 run job.ts', "Run a program on this machine's cores")
  .example("ls *.log | $0 map --command 'gzip -k {}'", 'Run a command for each line')
  .example('$0 agent coordinator-host:7700', 'Lend this machine to a run')
  .demandCommand(1, 'Name a command')
  .strict()
  .locale('en')
  .version(version)
  .alias('help', 'h')
  .wrap(Math.min(110, process.stdout.columns || 110))
  .fail((complaint: string | null, error: Error | undefined) => {
    if (!complaint) throw error;
    const { key } = (parser as unknown as { getOptions(): { key: object } }).getOptions();
    throw new UsageError(explain(complaint, Object.keys(key)));
  });

try {
  await parser.parseAsync();
} catch (error) {
  // By name, since the program may have its own copy of this package.
  const usage = (error as Error | undefined)?.name === 'UsageError';
  if (!wasInterrupted()) {
    if (usage) say(messageOf(error));
    else say(error instanceof AggregateError ? describeFailures(error) : describeFailure(error));
    process.exit(usage ? 2 : 1);
  }
}
