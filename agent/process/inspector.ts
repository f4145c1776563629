// Gives each worker a debugging port of its own. They would all ask for the same one otherwise.
const INSPECT = /^--inspect(?:-brk|-wait)?(?:=|$)/;
const ADDRESS = /^--(?:inspect(?:-brk|-wait|-port)?|debug-port)=(?:(.+):(\d+)|(\d+)|(.+))$/;
const DEFAULT_PORT = 9229;
const MAX_PORT = 65_535;

/** Of this process's living workers, in all its pools. */
const taken = new Set<number>();

export interface Inspection {
  /** To go after the worker's other flags. */
  readonly flags: readonly string[];
  release(): void;
}

/**
 * For a worker whose flags, or this process's, ask for a debugger: the first free port after the one that they name.
 * A worker waits for its debugger only if its own flags say so.
 */
export function inspectionFor(execArgv: readonly string[], env: NodeJS.ProcessEnv): Inspection | undefined {
  const options = env.NODE_OPTIONS?.split(' ') ?? [];
  const asked = [...options, ...process.execArgv, ...execArgv];
  if (!asked.some((flag) => INSPECT.test(flag))) return undefined;
  let [host, port] = ['127.0.0.1', DEFAULT_PORT];
  for (const flag of asked) {
    const [, withPort, afterHost, portAlone, hostAlone] = ADDRESS.exec(flag) ?? [];
    host = withPort ?? hostAlone ?? host;
    port = Number(afterHost ?? portAlone ?? port);
  }
  if (port > 0)
    do port++;
    while (taken.has(port));
  if (port > MAX_PORT) port = 0;
  taken.add(port);
  const waits = execArgv.some((flag) => INSPECT.test(flag));
  return {
    flags: [...(waits ? [] : ['--no-inspect-brk', '--no-inspect-wait']), `--inspect=${host}:${port}`],
    release: () => void taken.delete(port),
  };
}
