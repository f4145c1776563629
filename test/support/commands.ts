// Other programs than Node.js, for the tests of installing and deploying.
import { execFile } from 'node:child_process';

export interface CommandOptions {
  cwd?: string;
  env?: NodeJS.ProcessEnv;
  input?: string;
}

/** Runs a command to its end. `code` is the exit code, the signal, or why it could not start. */
export function attempt([file, ...args]: string[], { cwd, env, input }: CommandOptions = {}) {
  return new Promise<{ code: number | string; stdout: string; stderr: string }>((resolve) => {
    const options = { cwd, env: { ...process.env, ...env }, maxBuffer: 2 ** 26, timeout: 300_000 };
    const child = execFile(file, args, options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal ?? 1) : 0, stdout, stderr }),
    );
    child.stdin?.on('error', () => {}).end(input);
  });
}

/** The trimmed stdout of a command that must succeed. */
export async function output(command: string[], options?: CommandOptions) {
  const { code, stdout, stderr } = await attempt(command, options);
  if (code !== 0) throw new Error(`${command.join(' ')} ended with ${code}:\n${stdout}\n${stderr}`);
  return stdout.trim();
}

/** Fails with `need` unless the command works here. */
export async function requireCommand(command: string[], need: string) {
  const { code, stderr } = await attempt(command);
  if (code !== 0) throw new Error(`${need}\n\`${command.join(' ')}\` ended with ${code}. ${stderr}`);
}
