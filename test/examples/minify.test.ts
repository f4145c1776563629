import { execFileSync } from 'node:child_process';
import { lstatSync, mkdirSync, readdirSync, readFileSync, symlinkSync, truncateSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { folder, isAlive, ROOT, start, until } from '../support/processes.js';

/** What `npm start -- ARGS` runs, without the set-up, which would rebuild dist/ under the other tests. */
function npmStart(args, typedIn = ROOT) {
  const { scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const command = /^npm run --silent setup && node (.*)$/.exec(scripts.start)[1].split(' ');
  return start([...command, ...args], { cwd: ROOT, env: { INIT_CWD: typedIn, WARMPOOL_TOKEN: undefined } });
}

function walk(path) {
  const stats = lstatSync(path);
  const below = stats.isDirectory() ? readdirSync(path).flatMap((name) => walk(join(path, name))) : [];
  return [{ path, stats }, ...below];
}

const snapshot = (tree) =>
  walk(tree).map(({ path, stats }) => [path, stats.ctimeMs, stats.isFile() && readFileSync(path, 'latin1')]);

function minifyInSequence(tree) {
  const totals = { files: 0, before: 0, saved: 0, directories: 0, failures: 0, tasks: 0 };
  for (const { path, stats } of walk(tree)) {
    if (stats.isDirectory()) totals.directories++;
    if (!stats.isFile() || !/\.(js|mjs|cjs)$/.test(path)) continue;
    try {
      const { code } = transformSync(readFileSync(path, 'utf8'), { minify: true, charset: 'utf8' });
      totals.files++;
      totals.before += stats.size;
      totals.saved += stats.size - Buffer.byteLength(code);
    } catch {
      totals.failures++;
    }
  }
  return { ...totals, tasks: totals.directories + totals.files + totals.failures };
}

function totalsOf(summary) {
  const text = summary.replaceAll(',', '');
  const figure = (pattern) => Number(pattern.exec(text)[1]);
  return {
    files: figure(/^Files +(\d+)/m),
    before: figure(/^Bytes saved +\d+ of (\d+)/m),
    saved: figure(/^Bytes saved +(\d+)/m),
    directories: figure(/^Directories +(\d+)/m),
    failures: figure(/^Failures +(\d+)/m),
    tasks: [...text.matchAll(/agent-[ab]\/\d+: (\d+)/g)].reduce((sum, [, tasks]) => sum + Number(tasks), 0),
  };
}

function childrenOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);
  } catch {
    return [];
  }
}

const descendantsOf = (pid) => childrenOf(pid).flatMap((child) => [child, ...descendantsOf(child)]);

function commandOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8');
  } catch {
    return '';
  }
}

/** Starts a run that has seconds of work to do, and gives the ids of its agents as soon as they exist. */
async function longRun() {
  const source = 'export function twice(value) { return value * 2; }\n';
  const text = Array.from({ length: 5000 }, (_, index) => source.replace('twice', `f${index}`)).join('');
  const run = npmStart([
    folder(Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`${n}.js`, text]))),
  ]);
  const agents = () => childrenOf(run.pid).filter((pid) => /\bagent\b/.test(commandOf(pid)));
  await until(() => agents().length === 2);
  return { run, agents: agents() };
}

test('its totals are those of a sequential run, and the tree stays as it was', async () => {
  const files = { 'empty.js': '', 'notes.txt': 'not ( JavaScript', 'folder.js/a b.js': 'let  text = "é☃" ;' };
  for (let n = 0; n < 60; n++) {
    const path = `p${n % 5}/${'deep/'.repeat(n % 4)}${n}.${['js', 'mjs', 'cjs'][n % 3]}`;
    files[path] = `// number ${n}\nfunction add(first, second) {\n  return first + second + ${n};\n}\n`;
  }
  for (let n = 0; n < 8; n++) files[`broken/${n}\u001b[2J.js`] = '\nfunction (';
  const tree = folder(files);
  mkdirSync(join(tree, 'vacant'));
  execFileSync('mkfifo', [join(tree, 'pipe.js')]);
  const links = { 'p0/up': '..', 'self.js': 'self.js', 'dangling.js': 'nowhere', 'again.js': 'p0/0.js' };
  for (const [path, target] of Object.entries(links)) symlinkSync(target, join(tree, path));
  const before = snapshot(tree);

  const { code, stdout, stderr } = await npmStart([basename(tree)], dirname(tree)).ended;

  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(totalsOf(stdout)).toEqual(minifyInSequence(tree));
  expect(totalsOf(stdout)).toMatchObject({ files: 62, failures: 8 });
  expect(stdout).toMatch(/agent-a\/0: \d+\n.*agent-b\/0: \d+\n/s);
  expect(stdout).toContain('links not followed: 4');
  expect(stdout).toMatch(/Did not parse:\n( {2}broken\/\d \[2J\.js: line 2: .*\n){5} {2}and 3 more\n$/);
  expect(snapshot(tree)).toEqual(before);
});

test('a file that cannot be read is named and fails the run, and the others are minified', async () => {
  const tree = folder({ 'good.js': 'let  a = 1 ;', 'huge.js': '' });
  // Sparse, and too large to read. Unlike a file mode, that also stops root.
  truncateSync(join(tree, 'huge.js'), 2 ** 31 + 1);
  const { code, stdout } = await npmStart([tree]).ended;
  expect(code).toBe(1);
  expect(totalsOf(stdout)).toMatchObject({ files: 1, failures: 1 });
  expect(stdout).toMatch(/Could not be processed:\n {2}huge\.js: .*2 GiB/);
});

test('an empty directory gives totals of zero', async () => {
  const { code, stdout } = await npmStart([folder()]).ended;
  expect(code).toBe(0);
  expect(totalsOf(stdout)).toEqual({ files: 0, before: 0, saved: 0, directories: 1, failures: 0, tasks: 1 });
  expect(stdout).toContain('(0%)');
});

test.each([
  [['missing'], /Cannot read the directory .*missing \(ENOENT/],
  [['file.js'], /Cannot read the directory .*file\.js \(ENOTDIR/],
  [['one', 'two'], /Name one directory, not 2/],
])('%j is refused', async (args, message) => {
  const { code, stdout, stderr } = await npmStart(args, folder({ 'file.js': '' })).ended;
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toMatch(message);
});

test('Ctrl-C prints no totals and leaves no process', async () => {
  const { run, agents } = await longRun();
  const hasBackend = (agent) => descendantsOf(agent).some((pid) => commandOf(pid).includes('--service'));
  await until(() => agents.every(hasBackend));
  const processes = descendantsOf(run.pid);
  run.child.kill('SIGINT');
  const { code, stdout, stderr } = await run.ended;
  expect(code).toBe(130);
  expect(stdout).toMatch(/^Minifying .*\n$/);
  expect(stderr).toMatch(/^.*Interrupted.*\n$/);
  await until(() => !processes.some(isAlive));
});

test('agents end with a coordinator that is killed before they have joined', async () => {
  const { run, agents } = await longRun();
  run.child.kill('SIGKILL');
  expect((await run.ended).signal).toBe('SIGKILL');
  await until(() => !agents.some(isAlive));
});

test('the death of its agents is reported, and ends the run', async () => {
  const { run, agents } = await longRun();
  for (const pid of agents) process.kill(pid, 'SIGKILL');
  const { code, stderr } = await run.ended;
  expect(code).toBe(1);
  expect(stderr).toMatch(/agent-[ab] ended early, with SIGKILL\.\nThe log of agent-[ab]:/);
});
