// Two backends, so two pools: a browser takes a screenshot of each URL, and an OCR engine reads it.
import { createPool } from 'warmpool';
import type * as browserTasks from './browser.js';
import type * as ocrTasks from './ocr.js';

const samples = ['Warm workers', 'Two pools', 'One command'].map((text) => `data:text/html,<h1>${text}</h1>`);
const urls = process.argv.length > 2 ? process.argv.slice(2) : samples;

const browser = await createPool<typeof browserTasks>(new URL('./browser.ts', import.meta.url), {
  name: 'browser',
  retries: 1,
});
const ocr = await createPool<typeof ocrTasks>(new URL('./ocr.ts', import.meta.url), { name: 'ocr' });

// Each screenshot is read as soon as it is taken, and the browser runs only a little ahead.
for await (const text of ocr.imap('read', browser.imap('shoot', urls))) console.log(text);

await Promise.all([browser.close(), ocr.close()]);
