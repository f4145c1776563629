import type { CommandModule } from 'yargs';
import { type Address, parseDestination } from '../../shared/address.js';
import { UsageError } from '../../shared/usage-error.js';
import type { PoolStatus } from '../api/status.js';
import { requiredToken, TOKEN_FLAG } from './flag-values.js';

const DEADLINE_MS = 10_000;

async function fetchStatus(address: Address, token: string): Promise<PoolStatus> {
  const { dialler, explainFailure, service } = await import('../../shared/wire/service.js');
  const { path, requestSerialize, responseDeserialize } = service.Status;
  const client = (await dialler(address, token))();
  const deadline = Date.now() + DEADLINE_MS;
  return new Promise((resolve, reject) => {
    client.makeUnaryRequest(path, requestSerialize, responseDeserialize, {}, { deadline }, (error, reply) => {
      client.close();
      if (reply) resolve(JSON.parse(reply.json) as PoolStatus);
      else reject(new UsageError(explainFailure(address, error?.details ?? '').message));
    });
  });
}

function tableOf({ tasks, agents }: PoolStatus): string {
  const counts = `Tasks: ${tasks.queued} queued, ${tasks.running} running, ${tasks.succeeded} succeeded, ${tasks.failed} failed`;
  if (agents.length === 0) return `${counts}\n\nNo agent has joined.`;
  const rows = agents.flatMap(({ name, host, labels, workers }) => {
    const pairs = Object.entries(labels).map((pair) => pair.join('='));
    return workers.map(({ id, slot, pid, state }) => [
      name,
      host,
      slot,
      id,
      pid || '-',
      state,
      pairs.join(','),
    ]);
  });
  // Names come from agents, and must not be able to steer the terminal.
  const cells = [['AGENT', 'HOST', 'SLOT', 'WORKER', 'PID', 'STATE', 'LABELS'], ...rows].map((row) =>
    row.map((cell) => String(cell).replace(/\p{Cc}/gu, '?')),
  );
  const widths = cells.reduce(
    (most, row) => row.map((cell, column) => Math.max(cell.length, most[column] ?? 0)),
    [] as number[],
  );
  const lines = cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
  return [counts, '', ...lines].join('\n');
}

export const statusCommand: CommandModule = {
  command: 'status <address>',
  describe: "Show a running coordinator's tasks, agents and workers",
  builder: (yargs) =>
    yargs
      .positional('address', { type: 'string', describe: 'The HOST:PORT that it listens on' })
      .options({ json: { type: 'boolean', describe: 'Print what pool.status() gives' }, ...TOKEN_FLAG })
      .example('$0 status coordinator-host:7700', 'As a table')
      .example('$0 status coordinator-host:7700 --json', 'For scripts'),
  async handler(argv) {
    const status = await fetchStatus(
      parseDestination(argv.address as string, 'ADDRESS'),
      requiredToken(argv),
    );
    console.log('%s', argv.json ? JSON.stringify(status) : tableOf(status));
  },
};
