// Makes a thumbnail in thumbs/ of each picture in photos/. Both folders are on this machine, wherever the tasks run.
import { readdir } from 'node:fs/promises';
import { createPool, file } from 'warmpool';
import type * as tasks from './tasks.js';

const names = await readdir('photos');
const pool = await createPool<typeof tasks>(new URL('./tasks.ts', import.meta.url));

for (const name of names) {
  pool.apply('thumbnail', [file(`photos/${name}`)], {
    onResult: (thumb) => thumb.saveAs(`thumbs/${name}.webp`),
  });
}
await pool.close();
console.log(`Made ${names.length} thumbnails`);
