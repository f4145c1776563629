import { randomBytes } from 'node:crypto';
import { mkdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import { Gate } from '../content/gate.js';
import { codeOf, messageOf } from '../usage-error.js';
import { copyTree } from './copy.js';

/** A resumed run may save thousands at once, and each needs descriptors. */
const gate = new Gate(16);

/** Copies beside the target under a hidden name, and renames. */
export async function save(source: string, target: string): Promise<void> {
  try {
    await gate.pass(() => replace(source, target));
  } catch (cause) {
    const error = new Error(`Cannot save the file as ${target}: ${messageOf(cause)}`, { cause });
    throw Object.assign(error, { code: codeOf(cause) });
  }
}

async function replace(source: string, given: string): Promise<void> {
  const existing = await realpath(given).catch(() => undefined);
  const target = existing ?? given;
  const replacesFolder = existing !== undefined && (await checkReplaceable(source, existing));
  if (!existing) await mkdir(dirname(target), { recursive: true });
  const draft = join(dirname(target), `.warmpool-${randomBytes(6).toString('hex')}`);
  try {
    await copyTree(source, draft);
    await (replacesFolder ? swap(draft, target) : rename(draft, target));
  } catch (error) {
    await rm(draft, { recursive: true, force: true }).catch(() => {});
    throw error;
  }
}

/** Throws unless like replaces like. Gives whether they are folders. */
async function checkReplaceable(source: string, target: string): Promise<boolean> {
  const [from, to] = await Promise.all([stat(source), stat(target)]);
  if (from.isDirectory() ? !to.isDirectory() : !to.isFile())
    throw new Error(`something is there that is not a ${from.isDirectory() ? 'folder' : 'file'}`);
  if (to.isDirectory() && join(process.cwd(), sep).startsWith(join(target, sep)))
    throw new Error('that would replace the working directory');
  return to.isDirectory();
}

/** A rename cannot replace a folder that has members. */
async function swap(draft: string, target: string): Promise<void> {
  const old = `${draft}-old`;
  await rename(target, old);
  await rename(draft, target).catch(async (error: unknown) => {
    await rename(old, target);
    throw error;
  });
  await rm(old, { recursive: true, force: true });
}
