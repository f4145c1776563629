import { basename } from 'node:path';

/** A word of a simple command: its literal text without quotes, and the inputs anywhere inside it. */
export interface Word {
  text: string;
  readonly slots: Slot[];
}

/** One placeholder of the template. */
export interface Slot {
  /** What stands between its braces. */
  readonly name: string;
  /** The shell does arithmetic on it, which in bash can run commands. */
  integer: boolean;
}

const SHELLS = /^(a|ba|da|k|mk|z|c|tc|fi)?sh$/;
/** These join all their arguments, and hand them to a shell. */
const EVALUATORS = ['eval', 'trap', 'alias', 'ssh', 'watch', 'parallel'];
/** These hand the value of their -c to a shell. */
const SHELL_STARTERS = ['su', 'runuser', 'flock', 'script'];
const KEYWORDS = ['!', '{', 'if', 'then', 'elif', 'else', 'while', 'until', 'do', 'time'];
/** These run a command that follows somewhere among their arguments. */
const WRAPPERS =
  /^(command|builtin|exec|env|sudo|doas|nice|ionice|nohup|setsid|stdbuf|timeout|xargs|find|busybox|chroot|taskset|sshpass|srun|docker|podman|kubectl)$/;
const COMPARISONS = /^-(eq|ne|lt|le|gt|ge|v)$/;

/** The words from the program's name on. */
export function invocation(words: readonly Word[]): readonly Word[] {
  const start = words.findIndex(({ text }) => !KEYWORDS.includes(text) && !/^\w+=/.test(text));
  return start === -1 ? [] : words.slice(start);
}

/**
 * Finds the program, if any, that would read an input of this simple command as shell code.
 * `fed` tells that an input may reach its stdin.
 */
export function evaluatorIn(words: readonly Word[], fed: boolean): string | undefined {
  const command = invocation(words);
  const wrapped = WRAPPERS.test(basename(command[0]?.text ?? ''));
  for (const [at, word] of command.entries()) {
    const program = basename(word.text);
    const rest = command.slice(at + 1);
    const runs = word.slots.length === 0 && (at === 0 || wrapped);
    if (runs && EVALUATORS.includes(program) && rest.some(hasInput)) return program;
    if (!SHELLS.test(program) && !(runs && SHELL_STARTERS.includes(program))) continue;
    const flag = rest.findIndex(({ text }) => /^-[a-z]*c[a-z]*$|^--command/.test(text));
    const operands = rest.slice(Math.max(flag, 0)).filter((arg) => hasInput(arg) || !/^[-+]/.test(arg.text));
    if (flag !== -1 && operands[0] && hasInput(operands[0])) return `${program} -c`;
    const readsStdin = flag === -1 && (operands.length === 0 || rest.some(({ text }) => text === '-s'));
    if (runs && fed && readsStdin) return program;
  }
  return undefined;
}

/** Marks the inputs that bash would do arithmetic on, outside `$((…))`. */
export function markArithmetic(words: readonly Word[], inTest: boolean): void {
  const [program, ...rest] = invocation(words).map(({ text }) => text);
  const declares =
    /^(declare|typeset|local)$/.test(program ?? '') && rest.some((text) => /^-\w*i/.test(text));
  for (const [at, word] of words.entries()) {
    const compared =
      inTest && [words[at - 1], words[at + 1]].some((near) => COMPARISONS.test(near?.text ?? ''));
    if (program === 'let' || declares || compared || /^\w+\[[^\]]*\0[^\]]*\]\+?=/.test(word.text)) {
      for (const slot of word.slots) slot.integer = true;
    }
  }
}

function hasInput(word: Word): boolean {
  return word.slots.length > 0;
}
