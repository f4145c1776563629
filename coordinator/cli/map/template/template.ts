import { spawnSync } from 'node:child_process';
import { UsageError } from '../../../../shared/usage-error.js';
import type { Input } from '../input/input.js';
import { memberTexts } from '../input/json.js';
import { quote } from '../tasks/quote.js';
import { bracedNames, rewrite, type Script, variableOf } from './rewrite.js';

/** This input cannot go into the command, although others can. */
export class UnfitInput extends Error {}

/** Headers are typed in many ways: `{first_name}` also finds "First Name". */
const loosely = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]/g, '');

/** The text of `--command`, which turns each input into shell code. */
export class Template {
  readonly #text: string;
  readonly #note: (message: string) => void;
  readonly #names: readonly string[];
  /** The names that some input has had as a field. From then on they are placeholders. */
  readonly #fields = new Set(['']);
  #script: Script | undefined;

  /** Throws a UsageError if `{}` stands where it cannot be kept as text. */
  constructor(text: string, note: (message: string) => void) {
    this.#text = text;
    this.#note = note;
    this.#names = [...new Set(bracedNames(text))].filter((name) => name !== '');
    rewrite(text, (name) => name === '');
  }

  /** Throws UnfitInput, or a UsageError if the template is at fault. */
  render(input: Input): string {
    const members =
      this.#names.length > 0 && input.json?.startsWith('{') ? memberTexts(input.json) : undefined;
    const values = new Map([['', typeof input.value === 'string' ? input.value : input.json]]);
    for (const name of members ? this.#names : []) values.set(name, members && fieldOf(members, name));
    const found = this.#names.filter((name) => values.get(name) !== undefined && !this.#fields.has(name));
    for (const name of found) this.#fields.add(name);
    if (!this.#script && members) this.#noteStrayNames(members);
    if (!this.#script || found.length > 0) this.#script = this.#compile();

    const { slots, code } = this.#script;
    const assignments = slots.map(({ name, integer }, at) => {
      const value = values.get(name);
      if (value === undefined) throw new UnfitInput(`it has no field ${name}`);
      if (value.includes('\0')) throw new UnfitInput('it holds a NUL byte, which no command can be given');
      if (/\p{Surrogate}/u.test(value)) throw new UnfitInput('it holds half of a UTF-16 surrogate pair');
      if (integer && !/^-?(0|[1-9]\d{0,17})$/.test(value)) {
        throw new UnfitInput(
          `{${name}} is used in arithmetic, so it must be an integer of up to 18 digits, without leading zeros`,
        );
      }
      return `${variableOf(at)}=${quote(value)}; `;
    });
    return assignments.join('') + code;
  }

  #compile(): Script {
    const script = rewrite(this.#text, (name) => this.#fields.has(name));
    const check = spawnSync('/bin/sh', ['-n', '-c', '--', script.code], { encoding: 'utf8' });
    if (check.status) throw new UsageError(`--command is not valid shell code: ${check.stderr.trim()}`);
    return script;
  }

  #noteStrayNames(members: ReadonlyMap<string, string>): void {
    for (const name of this.#names) {
      if (this.#fields.has(name) || !/^(?!print$|next$|exit$)\p{L}[\p{L}\d_-]*$/u.test(name)) continue;
      this.#note(
        `{${name}} names no field, so it is left as it is. The fields: ${[...members.keys()].join(', ')}`,
      );
    }
  }
}

function fieldOf(members: ReadonlyMap<string, string>, name: string): string | undefined {
  if (members.has(name)) return members.get(name);
  // Code, such as awk's `{ print }`, is often padded, and a placeholder never is.
  if (name !== name.trim() || loosely(name) === '') return undefined;
  const alike = [...members.keys()].filter((key) => loosely(key) === loosely(name));
  if (alike.length > 1)
    throw new UnfitInput(`{${name}} could be ${alike.join(' or ')}. Spell it as the input does`);
  return alike[0] === undefined ? undefined : members.get(alike[0]);
}
