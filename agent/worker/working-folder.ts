/** Ends the warning. By it, the coordinator knows to say only the first worker's. */
export const CHDIR_ADVICE =
  'Change back before the task ends, or use absolute paths and the cwd option of subprocesses.';

/** Notices the first task that leaves its worker in another folder. What `setup` chose is the right one. */
export class WorkingFolder {
  private expected: string | undefined;

  constructor(private readonly warn: (text: string) => void) {}

  /** Set-up has ended. */
  settle(): void {
    this.expected = current();
  }

  check(ended: { readonly task: { readonly name: string } }): void {
    // Node.js remembers the answer until the next `chdir`, so this costs next to nothing.
    if (this.expected === undefined || current() === this.expected) return;
    this.warn(
      `was moved from ${this.expected} to ${current() ?? 'a deleted folder'} by process.chdir() during the task ${ended.task.name}, and runs its later tasks there. ${CHDIR_ADVICE}`,
    );
    this.expected = undefined;
  }
}

function current(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}
