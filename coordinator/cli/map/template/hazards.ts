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

const SHELLS = /^(a|r?ba|da|ya|k|mk|pdk|z|c|tc|fi)?sh$/;
/** These join all their arguments, and hand them to a shell. */
const EVALUATORS = ['eval', 'trap', 'alias', 'ssh', 'watch', 'parallel'];
/** These hand the value of their -c to a shell. */
const SHELL_STARTERS = ['su', 'runuser', 'flock', 'script'];
const KEYWORDS = ['!', '{', 'if', 'then', 'elif', 'else', 'while', 'until', 'do', 'time'];
/** These run a command that follows somewhere among their arguments. */
const WRAPPERS =
  /^(command|builtin|exec|env|sudo|doas|nice|ionice|nohup|setsid|stdbuf|timeout|xargs|find|busybox|chroot|taskset|sshpass|srun|docker|podman|kubectl)$/;
const STDIN_FILE = /^\/(dev\/stdin|dev\/fd\/0|proc\/self\/fd\/0)$/;
/** Options of ssh that end in a letter whose value is the next word. */
const SSH_VALUE_FOLLOWS = /^-[46AaCfGgKkMNnqsTtVvXxYy]*[BbcDEeFIiJLlmOoPpQRSWw]$/;
const COMPARISONS = /^-(eq|ne|lt|le|gt|ge|v)$/;

/**
 * Whether this word expands to a shell's name, as far as can be seen: `$SHELL`, `${X:-sh}`, `$(which bash)`, or
 * a variable that the template or the environment sets to a shell. `$CC -c {}` has to stay allowed.
 */
export function expandsToShell(text: string, template: string): boolean {
  const isShell = (value = ''): boolean => SHELLS.test(basename(value.trim()));
  const found = /^(?:\$\(|`)\s*(?:which|command -v|type -[pP])\s+(\S+?)\s*[)`]$/.exec(text)?.[1];
  if (found) return isShell(found) || expandsToShell(found, template);
  const [, name, fallback] = /^\$\{?(\w+)(?::?[-=?](.*))?\}?$/.exec(text) ?? [];
  if (!name) return false;
  if (/^0$|(^|_)(SHELL|BASH|SH)$/i.test(name) || isShell(process.env[name])) return true;
  const assignment = new RegExp(`\\b${name}=((?:\\$\\([^)]*\\)|\`[^\`]*\`|[^\\s;&|])*)`, 'g');
  const values = [...template.matchAll(assignment)].map(([, value = '']) => value.replace(/['"]/g, ''));
  if (fallback) values.push(fallback.replace(/\}$/, ''));
  const others = template.replace(assignment, '');
  return values.some((value) => isShell(value) || expandsToShell(value, others));
}

/** Whether the word after these could be a keyword. */
export function areKeywords(words: readonly Word[]): boolean {
  return words.every(({ text }) => KEYWORDS.includes(text));
}

/** The words from the program's name on. */
export function invocation(words: readonly Word[]): readonly Word[] {
  const start = words.findIndex(({ text }) => !KEYWORDS.includes(text) && !/^\w+=/.test(text));
  return start === -1 ? [] : words.slice(start);
}

/** A word of a simple command, seen as a program with the rest as its arguments. */
interface Call {
  readonly program: string;
  readonly args: readonly Word[];
  /** It is known to be run, and is not just an argument with a program's name. */
  readonly runs: boolean;
}

function callsIn(words: readonly Word[]): Call[] {
  const command = invocation(words);
  const wrapped = WRAPPERS.test(basename(command[0]?.text ?? ''));
  // The word after the code of `sh -c` is its $0, which by custom is the shell's name.
  const names = command.map(({ text }, at) => {
    const source = SHELLS.test(basename(text)) && shellSource(command.slice(at + 1));
    return typeof source === 'object' && source.word ? command.indexOf(source.word) + 1 : -1;
  });
  return command.map((word, at) => ({
    program: basename(word.text),
    args: command.slice(at + 1),
    runs: !hasInput(word) && (at === 0 || wrapped) && !names.includes(at),
  }));
}

/** Where a shell gets its code: from a file, from stdin, or from -c, whose word may be missing. */
type CodeSource = 'file' | 'stdin' | { readonly word: Word | undefined };

/** A shell's options end at its first operand. What follows belongs to the script. */
function shellSource(args: readonly Word[]): CodeSource {
  let letters = '';
  let at = 0;
  for (let arg = args[at]; arg && /^[-+]/.test(arg.text); arg = args[at]) {
    const { text } = arg;
    if (text.startsWith('--command')) return { word: text.includes('=') ? arg : args[at + 1] };
    if (hasInput(arg)) return { word: arg };
    at++;
    if (text === '-' || text === '--') break;
    if (text.startsWith('--')) {
      if (/^--(rcfile|init-file|emulate)$/.test(text)) at++;
    } else {
      letters += text;
      at += text.match(/o/gi)?.length ?? 0;
    }
  }
  const operand = args[at];
  if (letters.includes('c')) return { word: operand };
  return !operand || letters.includes('s') || STDIN_FILE.test(operand.text) ? 'stdin' : 'file';
}

function codeSource({ program, args, runs }: Call): CodeSource | undefined {
  if (SHELLS.test(program)) return shellSource(args);
  if (!runs || !SHELL_STARTERS.includes(program)) return undefined;
  // These take -c after their operands too.
  const flag = args.findIndex(({ text }) => /^-[a-z]*c[a-z]*$|^--command/.test(text));
  if (flag !== -1) return shellSource(args.slice(flag));
  return program === 'flock' || args.some(({ text }) => text === '--') ? undefined : 'stdin';
}

/** Finds the program, if any, that would read an input among this simple command's words as shell code. */
export function evaluatorIn(words: readonly Word[]): string | undefined {
  for (const call of callsIn(words)) {
    if (call.runs && EVALUATORS.includes(call.program) && call.args.some(hasInput)) return call.program;
    const source = codeSource(call);
    if (typeof source === 'object' && source.word && hasInput(source.word)) return `${call.program} -c`;
  }
  return undefined;
}

/** Finds the program, if any, that would read this simple command's stdin as shell code. */
export function stdinEvaluatorIn(words: readonly Word[]): string | undefined {
  const line = words.map(({ text }) => text).join(' ');
  const replaced = /\bxargs .*?-I ?(\S+)/.exec(line)?.[1];
  return callsIn(words).find((call) => call.runs && evaluatesStdin(call, replaced))?.program;
}

/** `replaced` is the text that xargs replaces with what it reads. */
function evaluatesStdin(call: Call, replaced: string | undefined): boolean {
  const source = codeSource(call);
  if (typeof source === 'object') {
    const code = source.word?.text;
    return code === undefined || (replaced !== undefined && code.includes(replaced)) || passesStdinOn(code);
  }
  if (source) return source === 'stdin';
  const texts = call.args.map(({ text }) => text);
  switch (call.program) {
    case 'ssh': {
      const remote = remoteCommand(texts);
      return remote === '' || passesStdinOn(remote);
    }
    case 'eval':
      return /\$\(\s*cat\s*\)/.test(texts.join(' ')) || passesStdinOn(texts.join(' '));
    case '.':
    case 'source':
      return STDIN_FILE.test(texts[0] ?? '');
    case 'sudo':
    case 'doas':
      return /^(-[ug] \S+ |-\S+ )*(-[a-zA-Z]*[is]|--login|--shell)( -[ug] \S+)*$/.test(texts.join(' '));
    case 'parallel':
      return texts.every((text) => /^(-|\d+$)/.test(text));
    default:
      return call.program === 'at' || call.program === 'batch';
  }
}

/** Whether code for a second shell starts yet another on its stdin. Its quotes are gone, so this errs towards yes. */
function passesStdinOn(code: string): boolean {
  return code.split(/[;&|()\n]/).some((command) => {
    const words = (command.match(/\S+/g) ?? []).map((text) => ({ text, slots: [] }));
    return stdinEvaluatorIn(words) !== undefined;
  });
}

/** What follows the host, before and after which ssh takes options. */
function remoteCommand(args: readonly string[]): string {
  let hasHost = false;
  for (let at = 0; at < args.length; at++) {
    const text = args[at] ?? '';
    if (SSH_VALUE_FOLLOWS.test(text)) at++;
    else if (text.startsWith('-')) continue;
    else if (hasHost) return args.slice(at).join(' ');
    else hasHost = true;
  }
  return '';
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
