import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, brotliDecompressSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { unpackArchive, writeArchive } from '../../../shared/code/archive.js';
import { folder } from '../../support/processes.js';

async function archiveOf(members) {
  const sources = folder();
  const read = members.map(({ path, kind = 'file', bytes }, index) => {
    writeFileSync(join(sources, String(index)), bytes);
    return { path, kind, size: bytes.length, source: join(sources, String(index)) };
  });
  await writeArchive(join(sources, 'archive'), read);
  return { archive: join(sources, 'archive'), read };
}

test('members survive packing, whatever their sizes', async () => {
  const member = fc.record({
    path: fc.stringMatching(/^[a-c é"#]{1,2}\/[d-z][a-z.]{0,5}$/),
    kind: fc.constantFrom('file', 'executable'),
    size: fc.constantFrom(0, 1, 700_000, 2 ** 20, 2 ** 20 + 1),
  });
  const survive = async (shapes) => {
    const members = shapes.map((shape) => ({ ...shape, bytes: Buffer.alloc(shape.size, shape.path) }));
    const into = folder();
    await unpackArchive((await archiveOf(members)).archive, into);
    for (const { path, kind, bytes } of members) {
      expect(readFileSync(join(into, path)).equals(bytes)).toBe(true);
      expect((statSync(join(into, path)).mode & 0o100) !== 0).toBe(kind === 'executable');
    }
  };
  const members = fc.uniqueArray(member, { selector: ({ path }) => path, maxLength: 4 });
  await fc.assert(fc.asyncProperty(members, survive), { seed: 1, numRuns: 12 });
});

test('a path that leaves the folder writes nothing', async () => {
  const outer = folder();
  for (const path of ['../out', 'a/../../out', 'a\0']) {
    const { archive } = await archiveOf([{ path, bytes: Buffer.from('x') }]);
    await expect(unpackArchive(archive, join(outer, 'in'))).rejects.toThrow(/leaves its folder/);
  }
  expect(readdirSync(outer, { recursive: true })).toEqual(['in']);
});

test('an archive that is too short or too long is refused, and so is a file that has shrunk', async () => {
  const { archive, read } = await archiveOf([{ path: 'a', bytes: Buffer.from('text') }]);
  const plain = brotliDecompressSync(readFileSync(archive));
  for (const bad of [plain.subarray(0, -1), plain.subarray(0, 2), Buffer.concat([plain, plain])]) {
    writeFileSync(archive, brotliCompressSync(bad));
    await expect(unpackArchive(archive, folder())).rejects.toThrow(/not a valid archive/);
  }
  truncateSync(read[0].source, 1);
  await expect(writeArchive(archive, read)).rejects.toThrow(/changed while it was read/);
});
