import { lstatSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { type Context, file } from '../../../../agent/worker/index.js';
import { copyTree } from '../../../../shared/files/copy.js';
import { messageOf } from '../../../../shared/usage-error.js';
import type { AgentFolder } from './agent-folder.js';
import { type Done, type Errand, rooted } from './errand.js';
import { Before, stampOf } from './written.js';

/**
 * Runs one input with its files around it: in place on a local worker, and in `folder` on an agent.
 * `run` gets the root's path.
 */
export async function runErrand(
  errand: Errand,
  folder: AgentFolder | undefined,
  attempt: Pick<Context, 'scratch' | 'signal'>,
  run: (root: string) => Promise<Done['printed']>,
): Promise<Done> {
  const root = folder?.root ?? '';
  // Not normalised, since each folder on the way has to exist for the command.
  const here = (path: string): string => {
    const whole = rooted(path, root);
    return isAbsolute(whole) ? whole : `${folder?.cwd ?? process.cwd()}/${whole}`;
  };
  const input = errand.input && here(errand.input.path);
  const outputs = errand.outputs.map(({ path, edited }) => ({
    path: here(path),
    name: rooted(path, ''),
    edited,
  }));
  let before: Before | undefined;
  try {
    if (errand.input && input) folder?.lend(errand.input.file.path, input);
    for (const { path, name } of outputs) prepare(path, name, folder);
    before = new Before(errand.input?.file.path, outputs);
    folder?.begin();
    // The worker is about to be killed, and may get no replacement.
    if (folder) attempt.signal.addEventListener('abort', () => folder.tidy());
    const printed = await run(root);

    const stamps = outputs.map(({ path, name }, at) => {
      const stamp = stampOf(path);
      const isInput = input !== undefined && resolve(path) === resolve(input);
      if (stamp === '' || (stamp === before?.stamps[at] && !isInput)) throw notWritten(name);
      return stamp;
    });
    const handed: Done['outputs'][number][] = [];
    for (const [at, { path }] of outputs.entries()) {
      const stamp = stamps[at] as string;
      if (!folder) handed.push(errand.journaled ? { file: file(path), stamp } : { stamp });
      else
        handed.push({
          file: file(folder.holds(path) ? await moved(path, join(attempt.scratch, String(at))) : path),
        });
    }
    return { printed, outputs: handed };
  } catch (error) {
    folder?.tidy();
    before?.discardWritten();
    throw error;
  } finally {
    folder?.end();
  }
}

/** A path that ends in a slash is itself the folder to make. */
function prepare(path: string, name: string, folder: AgentFolder | undefined): void {
  try {
    if (folder?.holds(path)) folder.expect(path);
    mkdirSync(path.endsWith('/') ? path : dirname(path), { recursive: true });
  } catch (error) {
    const advice = folder && !folder.holds(path) ? '. On agents, a relative path always works' : '';
    throw refusal(`cannot make the folder of ${name}: ${messageOf(error)}${advice}`);
  }
}

function notWritten(name: string): Error {
  const advice = /^~|[*?$]/.test(name) ? '. It expands no patterns, ~ or variables' : '';
  return refusal(`the command did not write ${name}, which --return names${advice}`);
}

function refusal(message: string): Error {
  return Object.assign(new Error(message), { name: 'CommandError' });
}

/** The runtime takes a file from scratch without copying it, and then removes it. */
async function moved(from: string, to: string): Promise<string> {
  try {
    if (lstatSync(from).isFile()) {
      renameSync(from, to);
      return to;
    }
  } catch {
    // Scratch is on another disk.
  }
  // Links may lead to the input, which is about to go.
  await copyTree(from, to);
  rmSync(from, { recursive: true });
  return to;
}
