// A package that reads its own data and has a dependency, on whichever worker is left standing.
import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const SIZE = 3_000_000;
const byteAt = (offset) => Math.imul(offset, offset + 0x9e3779b1) >>> 24;

export async function lookUp(name, offset) {
  return (await import(name)).default(offset);
}

export default {
  prepare(project) {
    const files = {
      'soak-table/package.json': '{ "dependencies": { "soak-reader": "1" } }',
      'soak-table/index.js': `module.exports = (offset) => require('soak-reader')(__dirname + '/table')[offset];`,
      'soak-table/table': Uint8Array.from({ length: SIZE }, (_, offset) => byteAt(offset)),
      'soak-reader/index.js': `module.exports = require('node:fs').readFileSync;`,
    };
    for (const [name, content] of Object.entries(files)) {
      const path = join(project, 'node_modules', name);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content);
    }
  },
  options: () => ({ packages: ['soak-table'] }),
  async play({ random, apply }) {
    const offset = Math.floor(random.next() * SIZE);
    assert.equal(await apply('lookUp', ['soak-table', offset]), byteAt(offset));
  },
};
