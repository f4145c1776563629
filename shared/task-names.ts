export function isTaskName(exportName: string): boolean {
  return exportName !== 'setup' && exportName !== 'teardown';
}

/** Completes the sentence "Task NAME …". */
export function unknownTask(known: readonly string[]): string {
  if (known.length === 0)
    return 'does not exist: the task module exports no tasks. Export each as a function.';
  return `does not exist. The task module exports: ${[...known].sort().join(', ')}`;
}
