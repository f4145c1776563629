import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { findChromium, QUIET } from '../browser/chromium.js';
import { bareAgent, listeningPool, plainAnswer, poolAnswers } from './bare.js';
import { INSTALLED } from './install.mjs';

/** Stated, so that an answer that is wrong everywhere does not pass. */
const ANSWERS = {
  'classic-level.js': 'value',
  'esbuild.js': 'let a=1;\n',
  'jsdom.js': 'bold',
  'onnxruntime-node.js': [2, 4, 6],
  'onnxruntime-web.js': [2, 4, 6],
  'pdfkit.js': 42,
  'pino.js': 'INFO: hello\n',
  'playwright-core.js': '42',
  'prettier.js': 'a {\n  color: red;\n}\n',
  'resvg.js': [0, 128, 128, 255],
  'sharp.js': [4, 2, 217, 98, 43],
  'sql.js': [[42]],
  'tesseract.js': 'warm pool',
  'typescript.js': [2322],
};

const pictures = mkdtempSync(join(tmpdir(), 'warmpool-test-'));
afterAll(() => rmSync(pictures, { recursive: true }));
beforeAll(async () => {
  const sharp = createRequire(`${INSTALLED}/`)('sharp');
  const text = sharp({ text: { text: 'warm pool', dpi: 400 } }).extend(20);
  writeFileSync(
    join(pictures, 'text.png'),
    await sharp(await text.png().toBuffer())
      .negate()
      .toBuffer(),
  );
  process.env.PICTURE_OF_TEXT = join(pictures, 'text.png');
  process.env.CHROMIUM = findChromium();
  process.env.CHROMIUM_FLAGS = JSON.stringify(QUIET);
});

test.for(readdirSync(join(INSTALLED, 'cases')))(
  '%s answers as under plain node, on a local worker and on a bare agent',
  async (name) => {
    const module = join(INSTALLED, 'cases', name);
    expect(await plainAnswer(module)).toEqual(ANSWERS[name]);
    expect(await poolAnswers(module, INSTALLED)).toEqual([ANSWERS[name], ANSWERS[name]]);
  },
);

test('pino finds its transport when both are external', async () => {
  const cases = join(INSTALLED, 'cases');
  const pool = await listeningPool(join(cases, 'pino.js'), { external: ['pino', 'pino-pretty'] });
  bareAgent(pool.address, cases, { flags: ['--dir', INSTALLED] });
  expect(await pool.apply('answer')).toBe(ANSWERS['pino.js']);
});
