import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';

export async function answer() {
  const db = new ClassicLevel(mkdtempSync(join(tmpdir(), 'warmpool-test-')));
  await db.put('key', 'value');
  const value = await db.get('key');
  await db.close();
  rmSync(db.location, { recursive: true });
  return value;
}
