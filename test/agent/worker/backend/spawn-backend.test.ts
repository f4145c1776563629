import { readdirSync, readFileSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { pathToFileURL } from 'node:url';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { watchBackends } from '../../../../agent/worker/backend/deaths.js';
import { spawnBackend } from '../../../../agent/worker/index.js';

let logged = '';
const started = [];
const untilLogged = (text) => vi.waitFor(() => expect(logged).toContain(text), { timeout: 20_000 });

async function start(command, args?, options?) {
  const backend = await spawnBackend(command, args, options);
  started.push(backend);
  return backend;
}
const shell = (script, options?) => start('sh', ['-c', script], options);

beforeEach(() => {
  logged = '';
  vi.spyOn(process.stderr, 'write').mockImplementation((text) => {
    logged += String(text);
    return true;
  });
});
afterEach(async () => {
  vi.useRealTimers();
  await Promise.all(started.splice(0).map((backend) => backend[Symbol.asyncDispose]()));
  vi.restoreAllMocks();
});

describe.each([{ pty: false }, { pty: true }])('with pty $pty', ({ pty }) => {
  test('bash keeps its state, and its stderr goes to the log', async () => {
    const bash = await start('bash', [], { pty });
    expect(await bash.request('n=41; echo note >&2; echo $$')).toBe(String(bash.pid));
    expect(await bash.request('echo $((n + 1))')).toBe('42');
    await untilLogged('note\n');
  });

  test('concurrent requests get their own replies', async () => {
    const cat = await start('cat', [], { pty });
    const lines = Array.from({ length: 300 }, (_, index) => 'é'.repeat(index));
    expect(await Promise.all(lines.map((line) => cat.request(line)))).toEqual(lines);
  });

  test('megabytes and control characters arrive unchanged', async () => {
    const cat = await start('cat', [], { pty });
    const controls = String.fromCharCode(...Array(256).keys()).replace(/[\r\n]/g, '');
    expect(await cat.request(controls)).toBe(controls);
    const large = '日本語😀'.repeat(200_000);
    expect((await cat.request(large)) === large).toBe(true);
  });

  test('until ends a reply of several lines, with CRLF and a stateful RegExp', async () => {
    const script = `while read n; do seq $n | sed 's/$/\r/'; printf 'END\r\n'; done`;
    const backend = await shell(script, { pty, until: /^END$/g });
    const replies = await Promise.all(['2', '0', '1'].map((line) => backend.request(line)));
    expect(replies).toEqual(['1\n2\nEND', 'END', '1\nEND']);
  });

  test('a missing program is named', async () => {
    await expect(spawnBackend('no-such-model', [], { pty })).rejects.toThrow('no-such-model was not found');
  });

  test('an exit before ready rejects, and is no death', async () => {
    const onDeath = vi.fn();
    const stop = watchBackends(onDeath);
    await expect(shell('echo no weights >&2; exit 4', { pty, ready: /^ok/ })).rejects.toThrow(
      /exited with code 4 before it printed a line that matches \/\^ok\/.*\nno weights$/,
    );
    stop();
    expect(onDeath).not.toHaveBeenCalled();
  });

  test('a vital backend is read to the end, and reported before its requests fail', async () => {
    const order = [];
    const stop = watchBackends((reason) => order.push(reason));
    const script = 'read a; seq 100 >&2; seq 5000; exit 3';
    const backend = await shell(script, { pty, until: /^5000$/ });
    stop();
    const answered = backend.request('a');
    await backend.request('b').catch((error) => order.push(error.message));
    expect((await answered).split('\n')).toHaveLength(5000);
    const lastLines = Array.from({ length: 20 }, (_, index) => 81 + index).join('\n');
    const death = `backend \`sh -c ${script}\` exited with code 3. Its last stderr lines:\n${lastLines}`;
    expect(order).toEqual([`its ${death}`, `The ${death}`]);
    await expect(backend.request('c')).rejects.toThrow('exited with code 3');
  });

  test('a grandchild that holds the pipes does not hide a death', async () => {
    const backend = await shell('sleep 100 & read a; echo $!; read a; kill -9 $$', { pty });
    const grandchild = Number(await backend.request(''));
    await expect(backend.request('')).rejects.toThrow('was killed by SIGKILL');
    process.kill(grandchild);
  });

  test('disposal ends the input, reports no death and leaks nothing', async () => {
    await (await start('cat', [], { pty }))[Symbol.asyncDispose]();
    const descriptors = readdirSync('/dev/fd').length;
    const onDeath = vi.fn();
    const stop = watchBackends(onDeath);
    const backend = await shell('while read a; do echo $a; done; echo saved', { pty });
    stop();
    await backend.request('a');
    await backend[Symbol.asyncDispose]();
    expect(logged).toBe('saved\n');
    expect(onDeath).not.toHaveBeenCalled();
    expect(readdirSync('/dev/fd')).toHaveLength(descriptors);
    await expect(backend.request('a')).rejects.toThrow('has been disposed');
  });

  test('env adds to the environment, and the process group is shared', async () => {
    vi.stubEnv('INHERITED', 'a');
    const bash = await start('bash', [], { pty, env: { ADDED: 'b' }, cwd: pathToFileURL(tmpdir()) });
    vi.unstubAllEnvs();
    expect(await bash.request('echo $INHERITED $ADDED $(pwd -P)')).toBe(`a b ${realpathSync(tmpdir())}`);
    const group = (pid) => readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[2];
    expect(group(bash.pid)).toBe(group(process.pid));
  });
});

test('a Python script that is slow to start answers in JSON lines', async () => {
  const script = `
import json, sys, time
print("loading"); time.sleep(2); print("ready")
for line in sys.stdin: print(json.dumps({"got": json.loads(line)}))`;
  const python = await start('python3', ['-u', '-c', script], { ready: /^ready$/ });
  expect(logged).toBe('loading\n');
  expect(await python.call(['two\nlines', 1])).toEqual({ got: ['two\nlines', 1] });
});

test.each([
  ['sed', ['s/a/A/g']],
  ['awk', ['{ print toupper($0) }']],
  ['python3', ['-E', '-c', 'import sys\nfor line in sys.stdin: print(line.strip().upper())']],
])('%s, which buffers on a pipe, answers under pty', async (command, args) => {
  const backend = await start(command, args, { pty: true });
  expect(await backend.request('a')).toBe('A');
  expect(await backend.request('a'.repeat(20_000))).toBe('A'.repeat(20_000));
});

test('output that nobody asked for goes to the log', async () => {
  const backend = await shell(`while read a; do printf '%s\nextra\nprompt> ' $a; done`);
  expect(await Promise.all(['a', 'b', 'c'].map((line) => backend.request(line)))).toEqual(['a', 'b', 'c']);
  expect(logged).toBe('extra\nprompt> \nextra\nprompt> \nextra\n');
});

test('a flood of stderr does not block the program', async () => {
  const backend = await shell('read a; head -c 1000000 /dev/zero >&2; echo done; read a');
  expect(await backend.request('')).toBe('done');
});

test('a bad request or reply fails alone', async () => {
  const cat = await start('sed', ['-u', 's/1/one/']);
  await expect(cat.request('a\nb')).rejects.toThrow('line break');
  await expect(cat.request('a\rb')).rejects.toThrow('line break');
  await expect(cat.request(5)).rejects.toThrow('needs a string');
  await expect(cat.call(undefined)).rejects.toThrow('needs a JSON value');
  await expect(cat.call(1)).rejects.toThrow('is not JSON: "one"');
  expect(await cat.call(2)).toBe(2);
});

test.each([
  [['cat', { pty: true }], 'array of arguments'],
  [['cat', [], { redy: /a/ }], 'no option redy'],
  [['cat', [], { until: 'END' }], 'must be a RegExp'],
  [['cat', [], { cwd: '/no/such/place' }], 'cwd /no/such/place does not exist'],
  [['cat -u'], 'Give its arguments separately'],
  [['/etc/passwd'], 'not executable'],
])('spawnBackend(%j) explains itself', async (args, message) => {
  await expect(spawnBackend(...args)).rejects.toThrow(message);
});

test.each([
  ['read a; exec cat /dev/zero', 'wrote over 256 MiB'],
  ['exec sleep 100 >&-', 'closed its stdout'],
])('`%s` can never answer, and is killed', async (script, message) => {
  const onDeath = vi.fn();
  watchBackends(onDeath)();
  await expect((await shell(script)).request('')).rejects.toThrow(message);
  expect(onDeath).not.toHaveBeenCalled();
});

test('disposal kills a program that ignores everything', async () => {
  const backend = await shell('trap "" TERM; echo ready; exec sleep 100', { ready: /ready/ });
  const refused = expect(backend.request('a')).rejects.toThrow('has been disposed');
  await backend[Symbol.asyncDispose]();
  await refused;
  expect(() => process.kill(backend.pid, 0)).toThrow('ESRCH');
});

test('only a first request without a reply for 10 s brings the warning, once', async () => {
  const silent = await shell('cat >/dev/null');
  const answering = await shell('read a; echo a; cat >/dev/null');
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  await answering.request('');
  for (const backend of [silent, silent, answering]) backend.request('').catch(() => {});
  await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
  vi.advanceTimersByTime(9_999);
  expect(logged).toBe('');
  vi.advanceTimersByTime(60_000);
  expect(logged).toMatch(/^warmpool: the backend `sh -c cat .* in 10 s\..*pty.*unbuffered.*\n$/);
});
