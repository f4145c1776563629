import { UsageError } from '../../../../shared/usage-error.js';
import {
  areKeywords,
  evaluatorIn,
  expandsToShell,
  invocation,
  markArithmetic,
  type Slot,
  type Word,
} from './hazards.js';
import { StdinFlow } from './stdin.js';

/** Shell code in which each placeholder has become a reference to the variable of its slot. */
export interface Script {
  readonly code: string;
  readonly slots: readonly Slot[];
}

interface HereDocument {
  readonly end: string;
  readonly quoted: boolean;
  readonly stripsTabs: boolean;
}

/** What is the same for a template and for all the code that is nested in it. */
interface Whole {
  readonly template: string;
  readonly isField: (name: string) => boolean;
  readonly slots: Slot[];
  readonly stdin: StdinFlow;
}

const PLACEHOLDER = /\{([^{}\n]*)\}/y;
const HERE_DOCUMENT = /<<(-?)[ \t]*((?:'[^']*'|"[^"]*"|\\.|[^\s;&|()<>'"\\])+)/y;
const PLAIN_WORD = /^[\w.-]+$/;

export const variableOf = (slot: number): string => `_warmpool_${slot}`;

/**
 * No input is ever written into code. The shell does not parse what a variable expands to, so following
 * its quoting here serves to keep an input one word, and to refuse the places that are parsed twice.
 */
export function rewrite(template: string, isField: (name: string) => boolean): Script {
  const slots: Slot[] = [];
  return {
    code: new Rewriter(template, { template, isField, slots, stdin: new StdinFlow() }).commands(false),
    slots,
  };
}

/** Each method consumes one construct and returns its new text. */
class Rewriter {
  readonly #source: string;
  readonly #whole: Whole;
  readonly #slots: Slot[];
  readonly #stdin: StdinFlow;
  #at = 0;
  #hereDocuments: HereDocument[] = [];

  constructor(source: string, whole: Whole) {
    this.#source = source;
    this.#whole = whole;
    this.#slots = whole.slots;
    this.#stdin = whole.stdin;
  }

  /** Reads to the end or, when `nested`, through the `)` that closes a command substitution. */
  commands(nested: boolean): string {
    let code = '';
    let words: Word[] = [];
    let [parentheses, cases] = [0, 0];
    let [inTest, redirected] = [false, false];
    const finish = (operator: string): void => {
      const evaluator = evaluatorIn(words) ?? this.#stdin.finish(words, operator);
      if (evaluator) throw secondShell(evaluator);
      markArithmetic(words, inTest);
      if (words.some(({ text }) => text === ']]')) inTest = false;
      words = [];
    };
    while (this.#at < this.#source.length) {
      const passed = this.#take(/[ \t]+|\\\n|#.*/y);
      if (passed) {
        code += passed;
      } else if (this.#sees(/\(\(/y)) {
        code += this.#arithmetic('(', ')');
      } else if (this.#sees(/<<(?!<)/y)) {
        code += this.#hereDocumentStart();
        if (this.#holdsPlaceholder(this.#source.slice(this.#at))) this.#stdin.feed();
      } else if (this.#sees(/[<>]\(/y)) {
        const first = this.#slots.length;
        const opener = this.#take(/[<>]\(/y);
        code += opener + this.#substitution(() => this.commands(true), opener === '>(');
        // A program reads this file as it would read its stdin.
        if (this.#slots.length > first) this.#stdin.feed();
        if (!redirected) words.push({ text: '/dev/stdin', slots: [] });
        redirected = false;
      } else if (this.#sees(/\d*[<>]/y)) {
        const operator = this.#take(/\d*(<<<|[<>][>&|]?)/y);
        if (operator === '<<<' && this.#holdsPlaceholder(this.#source.slice(this.#at))) this.#stdin.feed();
        redirected = true;
        code += operator;
      } else if (this.#sees(/[;&|()\n]/y)) {
        const operator = this.#take(/\|[|&]?|[^]/y);
        finish(operator);
        code += operator === '\n' ? operator + this.#hereDocumentBodies() : operator;
        if (operator === '(') this.#stdin.open(')');
        else if (operator === ')') this.#stdin.close(')');
        redirected = false;
        if (operator === '(') parentheses++;
        else if (operator === ')' && parentheses > 0) parentheses--;
        else if (operator === ')' && nested && cases === 0) return code;
      } else {
        const first = this.#slots.length;
        const [wordCode, text] = this.#word();
        code += wordCode;
        if (!redirected && areKeywords(words)) this.#stdin.leadingWord(wordCode);
        if (!redirected) words.push({ text, slots: this.#slots.slice(first) });
        redirected = false;
        if (invocation(words).length !== 1) continue;
        if (wordCode === 'case') cases++;
        if (wordCode === 'esac') cases--;
        if (wordCode === '[[') inTest = true;
      }
    }
    finish('');
    return code;
  }

  #substitution(read: () => string, piped = false): string {
    this.#stdin.open('$()', piped);
    const code = read();
    this.#stdin.close('$()');
    return code;
  }

  /** Returns its code, and its text without quotes, with a NUL for each placeholder and `sh` for any shell. */
  #word(): [string, string] {
    let code = '';
    while (this.#sees(/[^ \t\n;&|()<>]/y)) {
      if (this.#sees(/'/y)) code += this.#singleQuoted();
      else if (this.#sees(/"/y)) code += this.#take(/"/y) + this.#expanding('"') + this.#take(/"/y);
      else if (this.#sees(/\$'/y)) code += this.#refuseInside("$'…'", this.#take(/\$'(\\.|[^'\\])*'?/sy));
      else code += this.#placeholder('"', '"') ?? this.#expansion(false) ?? this.#take(/\\?[^]/y);
    }
    const text = code.replace(/\$\{_warmpool_\d+\}/g, '\0').replace(/['"\\]/g, '');
    return [code, expandsToShell(text, this.#whole.template) ? 'sh' : text];
  }

  #singleQuoted(): string {
    let code = this.#take(/'/y);
    while (this.#sees(/[^']/y)) code += this.#placeholder(`'"`, `"'`) ?? this.#take(/\$\{(?!\})|[^]/y);
    return code + this.#take(/'/y);
  }

  /** Text in which only `$`, backticks and backslashes are special: up to a double quote, or to the end. */
  #expanding(end: '"' | undefined): string {
    let code = '';
    while (this.#at < this.#source.length && this.#source[this.#at] !== end) {
      // A backslash before a brace is text here, and must not escape the reference that replaces the brace.
      if (this.#take(/\\(?=\{)/y)) code += '\\\\';
      else code += this.#placeholder('', '') ?? this.#expansion(end === '"') ?? this.#take(/\\?[^]/y);
    }
    return code;
  }

  #expansion(inDoubleQuotes: boolean): string | undefined {
    if (this.#sees(/\$\$/y)) return this.#take(/\$\$/y);
    if (this.#sees(/\$\(\(/y)) return this.#take(/\$/y) + this.#arithmetic('(', ')');
    if (this.#sees(/\$\[/y)) return this.#take(/\$/y) + this.#arithmetic('[', ']');
    if (this.#sees(/\$\(/y)) return this.#take(/\$\(/y) + this.#substitution(() => this.commands(true));
    if (this.#sees(/\$\{\}/y))
      throw new UsageError('--command: for a dollar sign before the input, write \\${}.');
    if (this.#sees(/\$\{/y)) return this.#take(/\$/y) + this.#parameter();
    return this.#sees(/`/y) ? this.#backticks(inDoubleQuotes) : undefined;
  }

  #parameter(): string {
    const start = this.#at;
    let depth = 0;
    do {
      const piece = this.#take(/\\?[^]/y);
      depth += Number(piece === '{') - Number(piece === '}');
    } while (depth > 0 && this.#at < this.#source.length);
    return `{${this.#refuseInside('${…}', this.#source.slice(start + 1, this.#at))}`;
  }

  #arithmetic(open: string, close: string): string {
    const first = this.#slots.length;
    let code = '';
    let depth = 0;
    do {
      const piece = this.#placeholder('', '') ?? this.#expansion(false) ?? this.#take(/\\?[^]/y);
      depth += Number(piece === open) - Number(piece === close);
      code += piece;
    } while (depth > 0 && this.#at < this.#source.length);
    for (const slot of this.#slots.slice(first)) slot.integer = true;
    return code;
  }

  /** Becomes `$(…)`, in which quotes need no second layer of escapes. */
  #backticks(inDoubleQuotes: boolean): string {
    const whole = this.#take(/`(\\.|[^`\\])*`/sy);
    if (!this.#holdsPlaceholder(whole)) return whole || this.#take(/`/y);
    const inner = whole.slice(1, -1).replace(inDoubleQuotes ? /\\([$`\\"])/g : /\\([$`\\])/g, '$1');
    return `$( ${this.#substitution(() => this.#within(inner).commands(false))}${/[#\n]/.test(inner) ? '\n' : ''})`;
  }

  /** Drops the quotes of the end word where it can, since a quoted here-document expands no variable. */
  #hereDocumentStart(): string {
    const [whole, dash, word] = this.#match(HERE_DOCUMENT) ?? [];
    if (!whole || !word) return this.#take(/<</y);
    this.#at += whole.length;
    const end = this.#refuseInside("a here-document's end word", word).replace(/['"\\]/g, '');
    this.#hereDocuments.push({ end, quoted: end !== word, stripsTabs: dash === '-' });
    return PLAIN_WORD.test(end) ? `<<${dash} ${end}` : whole;
  }

  #hereDocumentBodies(): string {
    let code = '';
    for (const { end, quoted, stripsTabs } of this.#hereDocuments.splice(0)) {
      let body = '';
      let line = this.#take(/[^\n]*\n?/y);
      for (
        ;
        line && line.replace(stripsTabs ? /^\t+|\n$/g : /\n$/, '') !== end;
        line = this.#take(/[^\n]*\n?/y)
      ) {
        body += line;
      }
      if (!quoted) code += this.#within(body).#expanding(undefined);
      else if (PLAIN_WORD.test(end)) code += this.#within(body).#literal();
      else code += this.#refuseInside('a here-document with such an end word', body);
      code += line;
    }
    return code;
  }

  #literal(): string {
    let code = '';
    while (this.#at < this.#source.length) {
      code += this.#placeholder('', '') ?? this.#take(/\$\{(?!\})|[^]/y).replace(/[$`\\]/, '\\$&');
    }
    return code;
  }

  #placeholder(before: string, after: string): string | undefined {
    const [whole, name] = this.#match(PLACEHOLDER) ?? [];
    if (!whole || name === undefined || !this.#whole.isField(name)) return undefined;
    this.#at += whole.length;
    this.#stdin.sawInput();
    return `${before}\${${variableOf(this.#slots.push({ name, integer: false }) - 1)}}${after}`;
  }

  #holdsPlaceholder(text: string): boolean {
    return bracedNames(text).some(this.#whole.isField);
  }

  #refuseInside(place: string, text: string): string {
    if (!this.#holdsPlaceholder(text)) return text;
    throw new UsageError(
      `--command: an input cannot be kept as text inside ${place}. Set a variable first, as in x={}; and use that.`,
    );
  }

  #within(source: string): Rewriter {
    return new Rewriter(source, this.#whole);
  }

  #match(sticky: RegExp): RegExpExecArray | null {
    sticky.lastIndex = this.#at;
    return sticky.exec(this.#source);
  }

  #sees(sticky: RegExp): boolean {
    return this.#match(sticky) !== null;
  }

  #take(sticky: RegExp): string {
    const text = this.#match(sticky)?.[0] ?? '';
    this.#at += text.length;
    return text;
  }
}

/** What stands between each pair of braces that could be a placeholder. */
export function bracedNames(text: string): string[] {
  return Array.from(text.matchAll(/(?<!(?<!\\)\$)\{([^{}\n]*)\}/g), (match) => match[1] ?? '');
}

function secondShell(evaluator: string): UsageError {
  return new UsageError(
    `--command: ${evaluator} would run the input as shell code. Pass the input as an argument instead, as in: bash -c 'echo "$1"' bash {}`,
  );
}
