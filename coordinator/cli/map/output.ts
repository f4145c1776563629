/** Resolves once this text and all before it has left the process, or cannot. */
export function write(stream: NodeJS.WriteStream, text: string): Promise<void> {
  return new Promise((resolve) => stream.write(text, () => resolve()));
}

/** Whether the reader of stdout or of stderr has fallen behind. */
export function isBackedUp(): boolean {
  return process.stdout.writableNeedDrain || process.stderr.writableNeedDrain;
}

/** Resolves once nothing is queued on stdout and stderr. */
export async function drained(): Promise<void> {
  await Promise.all([write(process.stdout, ''), write(process.stderr, '')]);
}
