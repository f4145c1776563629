// Files sent over SSH to a command and back, timed from outside, start-up included.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { check, contend, seconds } from '../measure.mjs';

const CLI = fileURLToPath(new URL('../../../dist/cli.js', import.meta.url));
const HOSTS = 'bare1,bare2';
const COMMAND = 'gzip -c < {} > {}.gz';

/** Every file is new, so that no cache has it. A run on one file first puts whatever else is needed on the hosts. */
async function filesPerSecond(program, args, count) {
  const cwd = mkdtempSync(join(tmpdir(), 'warmpool-bench-'));
  const run = async (folder, length) => {
    mkdirSync(join(cwd, folder));
    const paths = Array.from({ length }, (_, at) => `${folder}/${at}.bin`);
    for (const path of paths) writeFileSync(join(cwd, path), randomBytes(20_000));
    const time = await seconds(async () => {
      const child = spawn(program, args, { cwd, stdio: ['pipe', 'ignore', 'inherit'] });
      child.stdin.end(paths.join('\n'));
      check((await once(child, 'close'))[0] === 0, 'the exit code');
    });
    for (const path of paths.map((each) => join(cwd, each)))
      check(gunzipSync(readFileSync(`${path}.gz`)).equals(readFileSync(path)), path);
    return length / time;
  };
  try {
    await run('first', 1);
    return await run('in', Number(count));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

await contend({
  map: (count) =>
    filesPerSecond(
      process.execPath,
      [CLI, 'map', '--ssh', HOSTS, '--workers', '0', '--transfer', '--return', '{}.gz', '--command', COMMAND],
      count,
    ),
  parallel: (count) =>
    filesPerSecond('parallel', ['--will-cite', '--sshlogin', HOSTS, '--trc', '{}.gz', COMMAND], count),
});
