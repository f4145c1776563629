// `keepNames` makes esbuild call `__name` for every function. Inside another function, that call is paid each
// time the closure is made, and breaks the outer function's text for anyone who sends it elsewhere, as a
// browser's `evaluate` does. It is needed only where esbuild renamed something.

const DECLARATION = /^ *__name\(([\w$]+), "\1"\);$/gm;
const CLASS = /__name\(this, "([\w$]+)"\);(?<=(?:class \1| \1 = class)(?: extends .*)? \{\n +static \{\n.*)/g;
const CALL = '/* @__PURE__ */ __name(';
const ASSIGNMENT =
  / ([\w$]+)(?: =|:) \/\* @__PURE__ \*\/ __name\((?=\(|async \(|(?:async )?function\*? ?\()/g;

/** Blanks the `__name` calls that give the name JavaScript gives anyway. Nothing moves. */
export function dropNeedlessNameCalls(bundle: string): string {
  const cuts: [start: number, length: number][] = [];
  for (const { 0: opening, 1: name, index } of bundle.matchAll(ASSIGNMENT)) {
    const start = index + opening.length;
    const closing = `, "${name}")`;
    const end = bundle.indexOf(closing, start);
    if (end >= 0 && isWhole(bundle.slice(start, end)))
      cuts.push([start - CALL.length, CALL.length], [end, closing.length]);
  }
  let result = '';
  for (const [start, length] of cuts.sort(([a], [b]) => a - b))
    result += bundle.slice(result.length, start) + ' '.repeat(length);
  return (result + bundle.slice(result.length)).replace(DECLARATION, blank).replace(CLASS, blank);
}

/** Whether every parenthesis and string that a piece of code opens is closed in it. In doubt, it is not. */
function isWhole(code: string): boolean {
  let depth = 0;
  for (const [token] of code.matchAll(
    /\\.|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`(?:\\[^]|[^`\\])*`|[()"'`]/g,
  )) {
    if (token === '(') depth++;
    else if (token === ')') depth--;
    else if (token.length === 1) return false;
    if (depth < 0) return false;
  }
  return depth === 0;
}

function blank(text: string): string {
  return ' '.repeat(text.length);
}
