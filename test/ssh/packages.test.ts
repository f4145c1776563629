// Real packages, files and pipelines, on hosts that see none of them.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../browser/chromium.js';
import { output } from '../support/commands.js';
import { freePort, ROOT, startCli, TOKEN, until } from '../support/processes.js';
import { printed, processesOn, warmpool } from './hosts.js';

const copies = realpathSync(mkdtempSync(join(tmpdir(), 'warmpool-examples-')));
const [thumbnails, pipeline] = ['thumbnails', 'pipeline'].map((name) => join(copies, name));
const sharp = (input) => createRequire(`${thumbnails}/`)('sharp')(input);
const ON_HOSTS = ['--ssh', 'bare1,bare2', '--workers', '0'];

beforeAll(async () => {
  const installs = ['thumbnails', 'pipeline'].map((name) => {
    const cwd = join(copies, name);
    cpSync(join(ROOT, 'examples', name), cwd, {
      recursive: true,
      filter: (path) => !path.endsWith('node_modules'),
    });
    return output(['npm', 'ci', '--prefer-offline', '--ignore-scripts', '--no-audit'], { cwd });
  });
  await Promise.all(installs);
});
afterAll(() => rmSync(copies, { recursive: true, force: true }));

test('the examples that have packages of their own are well typed', async () => {
  const config = { extends: join(ROOT, 'examples/tsconfig.json'), include: ['*/*.ts'], exclude: [] };
  const compilerOptions = {
    rootDir: '/',
    typeRoots: [join(ROOT, 'node_modules/@types')],
    lib: ['es2023', 'esnext.disposable', 'dom'],
  };
  writeFileSync(join(copies, 'tsconfig.json'), JSON.stringify({ ...config, compilerOptions }));
  expect(await output([join(ROOT, 'node_modules/.bin/tsc'), '-p', copies])).toBe('');
});

test('a project with sharp and Playwright gives on bare hosts what it gives on local workers', async () => {
  const cwd = join(copies, 'both');
  cpSync(join(pipeline, 'node_modules/playwright-core'), join(cwd, 'node_modules/playwright-core'), {
    recursive: true,
  });
  cpSync(join(thumbnails, 'node_modules'), join(cwd, 'node_modules'), { recursive: true });
  writeFileSync(
    join(cwd, 'tasks.ts'),
    `import { createHash } from 'node:crypto';
    import { chromium } from 'playwright-core';
    import sharp from 'sharp';
    export const setup = () => chromium.launch({ executablePath: '/usr/bin/chromium' });
    export function teardown() { return this.backend.close(); }
    export async function render(colour: string) {
      const page = await this.backend.newPage({ viewport: { width: 200, height: 100 } });
      await page.setContent(\`<body style="margin: 0"><div style="height: 50px; background: \${colour}">\`);
      const pixels = await sharp(await page.screenshot()).resize(20).raw().toBuffer();
      return { corner: [...pixels.subarray(0, 3)], hash: createHash('sha1').update(pixels).digest('hex') };
    }`,
  );
  writeFileSync(
    join(cwd, 'job.ts'),
    `import { createPool } from 'warmpool';
    const pool = await createPool(new URL('./tasks.ts', import.meta.url));
    await pool.waitForWorkers(Number(process.argv[2]));
    const everywhere = await pool.broadcast('render', ['#c86432']);
    console.log(JSON.stringify(Object.fromEntries(everywhere.map(({ worker, value }) => [worker.agent, value]))));
    await pool.close();`,
  );
  writeFileSync(join(cwd, 'hosts'), 'bare1 --workers 1\nbare2 --workers 1');
  const { local } = await printed(warmpool(['run', 'job.ts', '--workers', '1', '--', '1'], { cwd }));
  expect(local.corner).toEqual([200, 100, 50]);
  const remote = warmpool(['run', 'job.ts', '--ssh-file', 'hosts', '--workers', '0', '--', '2'], { cwd });
  expect(await printed(remote)).toEqual({ bare1: local, bare2: local });
  expect(processesOn('bare1', 'bare2')).toEqual([]);
});

test('the thumbnails of photos that only the coordinator has come back in place', async () => {
  const names = ['plain.jpg', '-a "b\' é.jpg', ...Array.from({ length: 10 }, (_, i) => `${i}.jpg`)];
  mkdirSync(join(thumbnails, 'photos'));
  for (const [index, name] of names.entries()) {
    const create = { width: 1000, height: 500 + 50 * index, channels: 3, background: 'teal' };
    await sharp({ create }).toFile(join(thumbnails, 'photos', name));
  }
  const run = warmpool(['run', 'job.ts', ...ON_HOSTS], { cwd: thumbnails });
  expect(await run.ended).toMatchObject({ code: 0, stdout: 'Made 12 thumbnails\n' });
  expect(readdirSync(join(thumbnails, 'thumbs'))).toHaveLength(12);
  for (const [index, name] of names.entries()) {
    const thumb = await sharp(join(thumbnails, 'thumbs', `${name}.webp`)).metadata();
    expect(thumb).toMatchObject({ format: 'webp', width: 200, height: 100 + 10 * index });
  }
});

test("sharp, and warmpool's own terminal, work on an arm64 host", async () => {
  writeFileSync(
    join(thumbnails, 'arm-tasks.js'),
    `import sharp from 'sharp';
    import { spawnBackend } from 'warmpool/worker';
    export const setup = () => spawnBackend('cat', [], { pty: true });
    export async function look() {
      const png = await sharp({ create: { width: 8, height: 8, channels: 3, background: '#c86432' } }).png().toBuffer();
      return [process.arch, [...(await sharp(png).resize(1).raw().toBuffer())], await this.backend.request('hello')];
    }`,
  );
  writeFileSync(
    join(thumbnails, 'arm.js'),
    `import { createPool } from 'warmpool';
    const pool = await createPool('arm-tasks.js', { workers: 0, ssh: [{ host: 'arm', workers: 1 }] });
    console.log(JSON.stringify(await pool.apply('look')));
    await pool.close();`,
  );
  expect(await printed(warmpool(['run', 'arm.js'], { cwd: thumbnails }))).toEqual([
    'arm64',
    [200, 100, 50],
    'hello',
  ]);
  expect(processesOn('arm')).toEqual([]);
});

test('the pipeline runs locally', async () => {
  const run = warmpool(['run', 'job.ts', '--workers', '1'], { cwd: pipeline });
  expect(await run.ended).toMatchObject({ code: 0, stdout: 'Warm workers\nTwo pools\nOne command\n' });
});

test('on hosts, one page and one status show both of its pools, and both resume after a kill', async () => {
  const texts = Array.from({ length: 24 }, (_, i) => `Invoice number ${200 + i}`);
  const [listen, dashboard] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const flags = ['--ssh-file', 'hosts', '--workers', '0', '--journal', 'journal', '--dashboard', dashboard];
  const args = [
    'run',
    'job.ts',
    ...flags,
    '--listen',
    listen,
    '--',
    ...texts.map((text) => `data:text/html,<h1>${text}`),
  ];
  const options = { cwd: pipeline, env: { WARMPOOL_TOKEN: TOKEN } };
  const workers = () =>
    processesOn('bare1', 'bare2')
      .filter(({ command }) => command.startsWith('warmpool-worker'))
      .map(({ pid }) => pid);
  writeFileSync(join(pipeline, 'hosts'), 'bare1 --workers 1\nbare2 --workers 1');
  const browser = await launchChromium();
  const first = warmpool(args, options);
  try {
    await until(() => first.stderr.split('The dashboard is at').length > 1);
    const page = await browser.newPage();
    await page.goto(`http://${dashboard}/`);
    await until(() => first.stdout !== '' && workers().length === 4, 200_000);
    const [status, shown] = await Promise.all([
      printed(startCli(['status', listen, '--json'])),
      page.innerText('body'),
    ]);
    expect(status.pools.map(({ name, tasks }) => [name, tasks.succeeded > 0])).toEqual([
      ['browser', true],
      ['ocr', true],
    ]);
    for (const name of ['browser', 'ocr']) expect(shown).toContain(name);
    first.child.kill('SIGKILL');
  } finally {
    await browser.close();
  }
  const { signal, stdout: before } = await first.ended;
  expect(signal).toBe('SIGKILL');
  expect(before.trim().split('\n').length).toBeLessThan(texts.length);

  const warm = workers();
  const seen = new Set(warm);
  const second = warmpool(args, options);
  await until(() => workers().forEach((pid) => seen.add(pid)) ?? second.child.exitCode !== null, 200_000);
  expect(await second.ended).toMatchObject({ code: 0, stdout: `${texts.join('\n')}\n` });
  expect([...seen]).toEqual(warm);
  expect(processesOn('bare1', 'bare2')).toEqual([]);
});
