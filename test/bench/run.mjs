// npm run bench [-- --rounds N] [--only GROUP,GROUP] [--chart FILE]
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { build } from 'esbuild';
import { median } from './measure.mjs';
import { findPeers, PYTHON } from './peers.mjs';
import { chartOf, tableOf } from './report.mjs';
import { MEASUREMENTS, ROWS } from './rows.mjs';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const text = { type: 'string' };
const { values: flags } = parseArgs({
  options: { rounds: { ...text, default: '3' }, only: text, chart: text },
});
const rounds = Number(flags.rounds);
const known = [...new Set(ROWS.map(({ group }) => group))];
const groups = flags.only?.split(',') ?? known;
if (!(rounds >= 1) || groups.some((group) => !known.includes(group))) {
  console.error(`--rounds takes a number, and --only some of: ${known.join(',')}`);
  process.exit(2);
}

const rows = ROWS.filter(({ group }) => groups.includes(group));
const needed = new Set(rows.flatMap(({ ours, theirs }) => [ours, theirs]).map((name) => name?.split('.')[0]));
const wanted = Object.entries(MEASUREMENTS).filter(([name]) => needed.has(name));
const { found, missing } = findPeers(new Set(wanted.flatMap(([, { peer }]) => peer ?? [])));

// One level below the package's root, where its code expects to be.
const internals = path('../../node_modules/.bench-internals.mjs');
await build({
  entryPoints: [path('internals.ts')],
  outfile: internals,
  bundle: true,
  format: 'esm',
  platform: 'node',
  packages: 'external',
});
const env = {
  ...process.env,
  BENCH_INTERNALS: pathToFileURL(internals).href,
  WARMPOOL_TOKEN: randomBytes(24).toString('hex'),
  // It would add to the start of every Node.js process, and flatter the ratio to `node -e 0`.
  NODE_EXTRA_CA_CERTS: undefined,
};

const samples = new Map();
for (let round = 1; round <= rounds; round++) {
  for (const [name, { peer, program, args, unit }] of wanted) {
    if (missing.has(peer)) continue;
    const interpreter = program.endsWith('.py') ? PYTHON : process.execPath;
    const { stdout } = await promisify(execFile)(interpreter, [path(`contenders/${program}`), ...args], {
      env,
      timeout: 1_800_000,
    });
    const printed = JSON.parse(stdout);
    const { value, ...further } = typeof printed === 'number' ? { value: printed } : printed;
    for (const [key, figure] of [
      [name, value],
      ...Object.entries(further).map(([key, figure]) => [`${name}.${key}`, figure]),
    ]) {
      samples.set(key, [...(samples.get(key) ?? []), figure]);
    }
    console.error(`round ${round}: ${name} ${Number(value.toPrecision(4))} ${unit}`);
  }
}

const figureOf = (name) => samples.get(name) && median(samples.get(name));
console.log(`\n${tableOf(groups, figureOf)}\n`);
console.log(
  `Medians of ${rounds} rounds, on ${availableParallelism()} cores of ${cpus()[0].model} with ${Math.round(totalmem() / 2 ** 30)} GiB.`,
);
console.log([['Node.js', process.versions.node], ...found].map((pair) => pair.join(' ')).join(', '));
for (const [name, install] of missing) console.log(`Left out: ${name}. To include it: ${install}`);
if (flags.chart) writeFileSync(flags.chart, chartOf(figureOf));
