import { randomBytes } from 'node:crypto';
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { file } from 'warmpool';
import { poolOf } from '../../support/pools.js';
import { folder, startAgent, TOKEN, until } from '../../support/processes.js';
import { proxyTo } from '../../support/proxy.js';
import { failure, ODD_NAMES, TASKS, text } from './tasks.js';

const MIB = 1 << 20;

/** An agent with a cache and a temporary folder of its own, behind a proxy that counts. */
async function agentOf(pool, name) {
  const env = { XDG_CACHE_HOME: folder(), TMPDIR: folder() };
  const link = await proxyTo(pool.address);
  return { ...startAgent(link.address, ['--name', name, '--label', `name=${name}`], { env }), env, link };
}

const listening = (options = {}) =>
  poolOf(TASKS, { workers: 0, listen: '127.0.0.1:0', token: TOKEN, ...options });

test('files go to an agent and come back, each content once', async () => {
  const large = randomBytes(3 * MIB);
  const dir = folder({
    ...Object.fromEntries(ODD_NAMES.map((name) => [`odd/${name}`, name])),
    model: 'weights',
    lesson: 'learned',
    nothing: '',
    large,
    'twin/large': large,
    'tool.sh': '#!/bin/sh\necho ran',
  });
  const at = (path) => file(join(dir, path));
  chmodSync(join(dir, 'tool.sh'), 0o755);
  mkdirSync(join(dir, 'odd/empty'));
  const pool = await listening({ data: { model: at('model') } });
  const teaching = pool.broadcast('teach', [at('lesson')], { replay: true });
  const { link, env, child } = await agentOf(pool, 'a');
  await teaching;
  expect([await pool.apply('model'), await pool.apply('recall')]).toEqual(['weights', 'learned']);

  for (const name of ODD_NAMES) {
    const seen = await pool.apply('look', [at(`odd/${name}`)]);
    expect([seen.name, basename(seen.path), seen.text]).toEqual([name, name, name]);
    expect(seen.path).toContain(env.XDG_CACHE_HOME);
    const back = await pool.apply('append', [at(`odd/${name}`)]);
    expect([back.name, basename(back.path), text(back.path)]).toEqual([name, name, `${name}+`]);
  }
  expect(await pool.apply('list', [at('odd')])).toEqual([...ODD_NAMES, 'empty'].sort());
  expect(await pool.apply('execute', [at('tool.sh')])).toBe('ran\n');
  expect(text((await pool.apply('copy', [at('nothing')])).path)).toBe('');
  const { root } = await pool.apply('writeFolder');
  expect(await pool.apply('list', [root])).toEqual(['a.txt', 'empty', 'link.txt', 'run.sh']);
  expect(await pool.apply('execute', [file(join(root.path, 'run.sh'))])).toBe('ran\n');

  // The link is cut in the middle of each direction.
  const before = { ...link.bytes };
  link.delayMs = 2;
  const copying = pool.apply('copy', [at('large')]);
  for (const direction of ['down', 'up']) {
    await until(() => link.bytes[direction] > before[direction] + MIB);
    link.cut();
  }
  link.heal();
  const copy = await copying;
  expect(readFileSync(copy.path).equals(large)).toBe(true);
  const { down } = link.bytes;
  await pool.map('where', [at('large'), at('twin/large'), copy]);
  expect(link.bytes.down - down).toBeLessThan(MIB / 4);

  // The same path and size, written again at once.
  for (const content of ['1', '2', '3']) {
    writeFileSync(join(dir, 'changing'), content);
    expect((await pool.apply('look', [at('changing')])).text).toBe(content);
  }
  // A task without files does not overtake one of its key that is still fetching.
  const order = [];
  const keyed = (name, input) =>
    pool.apply(name, [input], { affinity: 'k', onResult: () => order.push(name) });
  await Promise.all([keyed('where', at('odd')), keyed('echo', 1)]);
  expect(order).toEqual(['where', 'echo']);

  expect(await failure(pool.apply('look', [at('gone')], { retries: 1 }))).toMatchObject({
    kind: 'encoding',
    message: expect.stringContaining(`the file ${dir}/gone does not exist`),
  });
  expect((await failure(pool.apply('read', ['package.json']))).message).toContain(
    'pass file("package.json")',
  );
  expect((await failure(pool.apply('read', ['nowhere.json']))).message).not.toContain('file(');

  // A replacement finds its data and its replay although the cache has been deleted.
  rmSync(join(env.XDG_CACHE_HOME, 'warmpool/content'), { recursive: true });
  await failure(pool.apply('scratch', ['crash'], { crashRetries: 0 }));
  expect([await pool.apply('model'), await pool.apply('recall')]).toEqual(['weights', 'learned']);

  pool.apply('scratch', ['hang'], { onEvent: () => child.kill('SIGKILL') }).catch(() => {});
  await until(() => readdirSync(env.TMPDIR).length === 0);
  expect(readFileSync(await copy.saveAs(join(dir, 'saved'))).equals(large)).toBe(true);
});

test('a task goes where its files are, unless a worker would be idle', async () => {
  const dir = folder({ input: 'x'.repeat(MIB), slow: randomBytes(4 * MIB) });
  const input = file(join(dir, 'input'));
  const pool = await listening();
  const a = await agentOf(pool, 'a');

  // The second task is fetched ahead on the only agent, and moves when another joins.
  let running = false;
  const first = pool.apply('holdUntil', [input, join(dir, 'go')], { onEvent: () => (running = true) });
  const second = pool.apply('where', [input]);
  await until(() => running);
  const b = await agentOf(pool, 'b');
  expect(await second).toBe('b');
  writeFileSync(join(dir, 'go'), '');
  expect(await first).toBe('a');

  const sent = () => a.link.bytes.down + b.link.bytes.down;
  const before = sent();
  let last = input;
  for (let step = 0; step < 4; step++) last = await pool.apply('append', [last]);
  expect(text(last.path)).toHaveLength(MIB + 4);
  expect(sent() - before).toBeLessThan(MIB / 4);

  // Children on another agent get the parent's input, which does not come back for that, and files that it has made.
  const { up } = a.link.bytes;
  expect(
    await pool.apply('delegate', [input, { requires: { name: 'b' } }], { requires: { name: 'a' } }),
  ).toBe('b');
  expect(a.link.bytes.up - up).toBeLessThan(MIB / 4);
  const family = await pool.apply('parent', [input, join(dir, 'later'), { requires: { name: 'b' } }], {
    requires: { name: 'a' },
  });
  expect(family).toMatchObject({ joined: `${text(input.path)}+own+`, missing: 'encoding' });
  expect(text(family.a.path)).toHaveLength(MIB + 1);
  await pool.idle();
  expect(text(join(dir, 'later'))).toBe('follow-up');

  // The fetch takes about twice the timeout.
  a.link.delayMs = 15;
  const options = { requires: { name: 'a' }, timeoutMs: 500 };
  expect(await pool.apply('where', [file(join(dir, 'slow'))], options)).toBe('a');
});
