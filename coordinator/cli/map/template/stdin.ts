import { stdinEvaluatorIn, type Word } from './hazards.js';

/** A list of commands: the template, a group, a loop, a branch or a substitution. */
interface Scope {
  readonly closer: string;
  /** Every command in it reads a stream that may hold an input. */
  inherited: boolean;
  /** The current command does. */
  fed: boolean;
  /** The current command has only just followed a pipe, so a line break does not end it. */
  awaited: boolean;
  /** What runs stdin as code: anywhere in the scope, and in the scopes within its current command. */
  evaluator?: string | undefined;
  inner?: string | undefined;
}

const CLOSERS = new Map([
  ['{', '}'],
  ['if', 'fi'],
  ['case', 'esac'],
  ['for', 'done'],
  ['select', 'done'],
  ['while', 'done'],
  ['until', 'done'],
]);

/** Follows which commands of a template may get an input on their stdin. */
export class StdinFlow {
  readonly #outer: Scope[] = [];
  #scope: Scope = { closer: '', inherited: false, fed: false, awaited: false };
  #inputSeen = false;

  /** From here on, any pipe may carry an input. */
  sawInput(): void {
    this.#inputSeen = true;
  }

  /** The current command has an input redirected to it. */
  feed(): void {
    this.#inputSeen = true;
    this.#scope.fed = true;
  }

  /** Hears each word that stands where a command's name or a keyword can. */
  leadingWord(code: string): void {
    this.#scope.awaited = false;
    const closer = CLOSERS.get(code);
    if (closer) this.open(closer);
    else this.close(code);
  }

  open(closer: string, piped = false): void {
    const fed = this.#scope.fed || (piped && this.#inputSeen);
    this.#scope.awaited = false;
    this.#outer.push(this.#scope);
    this.#scope = { closer, inherited: fed, fed, awaited: false };
  }

  /** Does nothing unless this closes the current scope, as the `)` of a case pattern does not. */
  close(closer: string): void {
    const outer = this.#scope.closer === closer ? this.#outer.pop() : undefined;
    if (!outer) return;
    outer.inner ??= this.#scope.evaluator;
    this.#scope = outer;
  }

  /** Ends a command at this operator. Returns the program, if any, that would run an input from its stdin. */
  finish(words: readonly Word[], operator: string): string | undefined {
    const scope = this.#scope;
    const evaluator = stdinEvaluatorIn(words) ?? scope.inner;
    if (evaluator && scope.fed) return evaluator;
    scope.evaluator ??= evaluator;
    scope.inner = undefined;
    if (words.length === 1 && words[0]?.text === 'exec') scope.inherited ||= scope.fed;
    if (operator === '(' || (operator === '\n' && scope.awaited)) return undefined;
    scope.awaited = operator === '|' || operator === '|&';
    scope.fed = scope.inherited || (scope.awaited && this.#inputSeen);
    return undefined;
  }
}
