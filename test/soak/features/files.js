// Files and folders of every size, out and back, and on through a chain. Each arrives whole, and is saved whole.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { file } from 'warmpool/worker';

const NAMES = ['plain.bin', 'two words', "-it's\nété"];

function bytesOf(salt, size) {
  return Buffer.alloc(size, createHash('shake128', { outputLength: 4093 }).update(salt).digest());
}

const partOf = (root, inFolder) => (inFolder ? join(root, 'deep/part') : root);

function put(root, inFolder, bytes) {
  mkdirSync(dirname(partOf(root, inFolder)), { recursive: true });
  writeFileSync(partOf(root, inFolder), bytes);
  return file(root);
}

export function extendFile(input, inFolder, tail) {
  assert.deepEqual(readdirSync(this.scratch), []);
  const bytes = readFileSync(partOf(input.path, inFolder));
  return put(join(this.scratch, input.name), inFolder, Buffer.concat([bytes, Buffer.from(tail)]));
}

/** Passes on a file that it was given, and then one that it has made of its child's result. */
export async function extendThroughChildren(input, inFolder, tail) {
  const middle = await this.apply('extendFile', [input, inFolder, '']);
  return this.apply('extendFile', [extendFile.call(this, middle, inFolder, tail), inFolder, '']);
}

export default {
  weight: 3,
  async play({ id, random, apply, folder }) {
    const [name, inFolder] = [random.pick(NAMES), random.chance(0.3)];
    // Now and then the content is that of another step, which an agent may have or be fetching.
    let expected = random.chance(0.2)
      ? bytesOf('common', 2 ** 21)
      : bytesOf(`${id}`, Math.floor(random.spread(1, 2 ** 25)) - 1);
    const own = join(folder, `files-${id}`);
    let last = put(join(own, name), inFolder, expected);
    for (let step = random.int(1, 3); step > 0; step--) {
      const next = apply(random.chance(0.3) ? 'extendThroughChildren' : 'extendFile', [
        last,
        inFolder,
        `${step}`,
      ]);
      if (random.chance(0.5)) last[Symbol.dispose]();
      expected = Buffer.concat([expected, Buffer.from(`${step}`)]);
      last = await next;
      assert.equal(last.name, name);
    }
    const saved = await last.saveAs(join(own, 'saved'));
    assert.ok(readFileSync(partOf(saved, inFolder)).equals(expected), 'The file was damaged');
    rmSync(own, { recursive: true });
  },
};
