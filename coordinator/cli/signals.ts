/** The exit code after Ctrl-C. */
export const INTERRUPTED = 130;

/** Aborts at the first signal, with its name. The second ends this process, and the guard then its workers. */
export function onStopSignals(): AbortSignal {
  const controller = new AbortController();
  const onSignal = (signal: NodeJS.Signals): void => {
    if (controller.signal.aborted) process.exit(INTERRUPTED);
    controller.abort(signal);
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  return controller.signal;
}
