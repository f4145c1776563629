import { opendirSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const DEFAULT_TREE = fileURLToPath(new URL('../../node_modules', import.meta.url));

function refuse(problem: string): never {
  console.error(`${problem}\nUsage: npm start -- DIR    (default: this checkout's node_modules)`);
  process.exit(2);
}

/** The absolute path of the directory that the arguments name. Exits with code 2 if they name none. */
export function chooseTree(args: string[]): string {
  if (args.length > 1) refuse(`Name one directory, not ${args.length}. Quote a path that has spaces.`);
  // npm runs scripts in the package's root, and keeps the directory where the user typed in INIT_CWD.
  const tree = resolve(process.env.INIT_CWD ?? '.', args[0] ?? DEFAULT_TREE);
  try {
    opendirSync(tree).closeSync();
  } catch (error) {
    refuse(`Cannot read the directory ${tree} (${(error as Error).message.split(',')[0]}).`);
  }
  return tree;
}
