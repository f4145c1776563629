import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { ClassicLevel } from 'classic-level';
import { build } from 'esbuild';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { UsageError } from '../../../shared/usage-error.js';
import { contents, notices, open, scratch } from './scratch.js';

let writerFile;

beforeAll(async () => {
  // Under node_modules, so that the program finds classic-level.
  const directory = mkdtempSync(
    fileURLToPath(new URL('../../../node_modules/.journal-test-', import.meta.url)),
  );
  writerFile = join(directory, 'writer.mjs');
  const entryPoints = [fileURLToPath(new URL('writer.ts', import.meta.url))];
  await build({
    entryPoints,
    outfile: writerFile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
  });
  return () => rmSync(directory, { recursive: true });
});

function startWriter(path, count, fileBlocks = 'unlimited') {
  const script = `ulimit -f ${fileBlocks} && exec "$@"`;
  const child = spawn('sh', ['-c', script, 'sh', process.execPath, writerFile, path, `${count}`], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const lines = [];
  const reader = createInterface(child.stdout).on('line', (line) => lines.push(line));
  const ended = once(child, 'close');
  const kill = () => {
    child.kill('SIGKILL');
    return ended;
  };
  onTestFinished(kill);
  const said = async (line) => {
    while (!lines.includes(line)) await once(reader, 'line');
  };
  return { lines, ended, kill, said };
}

/** Checks that all the results a writer saw synced are there, and that nothing is reported. */
async function expectStored(path, lines) {
  const synced = Number(lines.findLast((line) => line.startsWith('synced')).split(' ')[1]);
  const said = notices();
  const journal = await open(path);
  let stored = 0;
  while (journal.find(journal.keyOf('task', `${stored}`))?.payload.toString() === `${stored}`.padEnd(500))
    stored++;
  expect(synced).toBeGreaterThan(0);
  expect(stored).toBeGreaterThanOrEqual(synced);
  expect(said()).toBe('');
}

/** A name that ends in a slash is a directory. */
function lay(directory, files) {
  for (const [name, text] of Object.entries<string>(files)) {
    const path = join(directory, name);
    mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if (!name.endsWith('/')) writeFileSync(path, text);
  }
  return directory;
}

async function expectRefusedUntouched(directory, path, message) {
  const before = contents(directory);
  const error = await open(path).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UsageError);
  expect(error.message).toContain(message);
  expect(contents(directory)).toEqual(before);
}

const version = 'warmpool journal 1\n';
const noLog = { version, 'records/LOG.old': '', 'records/LOG/': '' };

test.each([
  {},
  { 'lost+found/': '' },
  { version: '' },
  { version: '', 'lock/CURRENT': 'cut', log: '', tally: 'cut', 'version.new': 'warm' },
  { version },
  { version, 'records/': '' },
  { version, 'records/LOG.old': '' },
  { ...noLog, 'records/LOCK': '', 'records/MANIFEST-000001': 'cut', 'records/000001.dbtmp': 'MANI' },
])('an empty directory or an interrupted creation opens: %j', async (files) => {
  const path = lay(scratch(), files);
  const journal = await open(path);
  journal.markStarted('a');
  await journal.close();
  expect((await open(path)).find('a')).toBe('started');
});

test.each([
  [{ j: 'notes' }, 'it is a file'],
  [{ 'j/notes.txt': 'notes' }, 'not a warmpool journal'],
  [{ 'j/version': '1.2.3\n' }, 'not a warmpool journal'],
  [{ 'j/version/': '' }, 'not a warmpool journal'],
  [{ 'j/version': '', 'j/notes.txt': '' }, 'not a warmpool journal'],
  [{ 'j/version': 'warmpool journal 3\n', 'j/records/': '' }, 'has format 3'],
  [{ 'j/version': '', 'j/log': 'results', 'j/tally': '' }, 'its file version should hold'],
  [{ 'j/version': version, 'j/log': 'results' }, 'its file version should hold'],
  [{ 'j/log': 'results', 'j/tally': '' }, 'its file version should hold'],
  [{ 'j/version': version, 'j/records/000005.ldb': 'results' }, 'is damaged'],
])('%j is refused untouched', async (files, message) => {
  const directory = lay(scratch(), files);
  await expectRefusedUntouched(directory, join(directory, 'j'), message);
});

test('a path that cannot be made is refused', async () => {
  const directory = lay(scratch(), { file: '' });
  await expectRefusedUntouched(directory, join(directory, 'file', 'j'), 'Cannot open the journal');
});

test("someone else's LevelDB is refused untouched", async () => {
  const path = scratch();
  const other = new ClassicLevel(path);
  await other.put('a', 'b');
  await other.close();
  await expectRefusedUntouched(path, path, 'not a warmpool journal');
});

test('a journal that another program holds is refused untouched, until that program dies', async () => {
  const path = scratch();
  const writer = startWriter(path, 10);
  await writer.said('synced 10');
  await expectRefusedUntouched(path, path, 'is in use');
  await writer.kill();
  await expectStored(path, writer.lines);
});

test('the pools of one program share a journal, which stays locked until the last has closed', async () => {
  const path = scratch();
  const alias = join(scratch(), 'alias');
  symlinkSync(path, alias);
  const [first, second] = await Promise.all([open(path), open(alias)]);
  expect(second.runId).not.toBe(first.runId);
  await first.close();
  const writer = startWriter(path, 0);
  await writer.ended;
  expect(writer.lines).toEqual([expect.stringContaining('is in use')]);
});

test('what was synced survives a kill in the middle of writing', async () => {
  const path = scratch();
  const writer = startWriter(path, 100_000);
  await writer.said('synced 200');
  await writer.kill();
  await expectStored(path, writer.lines);
});

test('a full disk is reported once, and what was stored still opens', async () => {
  const path = scratch();
  const writer = startWriter(path, 100_000, '200');
  expect(await writer.ended).toEqual([0, null]);
  expect(writer.lines.slice(writer.lines.findIndex((line) => !line.startsWith('synced')))).toEqual([
    expect.stringMatching(/^failed Cannot write to the journal .*file too large.*free some space/),
    'closed with 0',
  ]);
  await expectStored(path, writer.lines);
});

test('a disk that is full from the start is refused, and the path works once there is room', async () => {
  const path = scratch();
  const writer = startWriter(path, 10, '0');
  await writer.ended;
  expect(writer.lines).toEqual([expect.stringMatching(/^refused Cannot open the journal .*too large/)]);
  expect((await open(path)).roster).toEqual([]);
});
