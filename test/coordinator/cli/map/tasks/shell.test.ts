import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Shell } from '../../../../../coordinator/cli/map/tasks/shell.js';

// As where libuv uses posix_spawn, every descriptor that a child is given blocks from then on.
// Any libuv does that to a child's stdin.
vi.mock('node:child_process', async (original) => {
  const real = await original<typeof import('node:child_process')>();
  const spawn = (file, args, options) => {
    for (const fd of options.stdio.filter(Number.isInteger)) real.spawnSync('true', { stdio: [fd] });
    return real.spawn(file, args, options);
  };
  return { ...real, spawn };
});

let shell;
const run = async (code) => String(await shell.run(code));
beforeEach(() => {
  shell = new Shell('/');
  vi.spyOn(process.stderr, 'write').mockReturnValue(true);
});
afterEach(() => {
  shell.close();
  vi.restoreAllMocks();
});

test('a command leaves nothing behind for the next', async () => {
  await run('x=1; cd /tmp; set -e; trap "echo bye" EXIT; exec >/dev/null');
  expect(await run('cat; echo "[$x]" $PWD')).toBe('[] /\n');
});

test('output includes that of background processes, unless they let go of it', async () => {
  expect(await run('(sleep 0.2; echo late) & echo early >/dev/stdout')).toBe('early\nlate\n');
  process.kill(Number(await run('sleep 1000 >/dev/null 2>&1 & echo $!')));
});

test('large code and large output pass whole', async () => {
  const text = 'é'.repeat(1_000_000);
  expect((await run(`printf %s ${text}`)) === text).toBe(true);
  await expect(run(`/bin/echo ${text}`)).rejects.toMatchObject({
    stderr: expect.stringContaining('too long'),
  });
});

test('a command may fill stderr while its stdout is quiet', async () => {
  expect(await run('timeout 20 head -c 200000 /dev/zero >&2 && echo done')).toBe('done\n');
});

test('a failure carries its code and output, and the shell goes on', async () => {
  await expect(run('echo a; printf b >&2; exit 3')).rejects.toMatchObject({
    exitCode: 3,
    stdout: 'a\n',
    stderr: 'b',
  });
  await expect(run('kill -9 $$')).rejects.toMatchObject({ exitCode: 137 });
  await expect(run('"')).rejects.toMatchObject({ exitCode: 2 });
  expect(await run('echo c')).toBe('c\n');
});

test('endless output is refused', async () => {
  await expect(run('cat /dev/zero')).rejects.toThrow('over 255 MiB');
  expect(shell.closed).toBe(true);
});
