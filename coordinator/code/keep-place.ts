// Bundling moves every source file into one, but `import.meta`, `__dirname`, `require(name)` and `import(name)`
// must go on meaning the file's own place. `mark` tags whatever looks like them. esbuild, which knows code
// from strings and globals from locals, turns the real ones into HERE. `settle` undoes the other tags.

/** The bundle's function from a file to its `Place`. */
export const PLACES = '__warmpool';
const HERE = '__wpHere';
const IMPORT = '$mp0rt';
const REQUIRE = '$equ1re';
const FROM = '$wpFrom';
const MODULE = 'require.$wpModule';
/** Falls back to `module` where `require` is a local name. */
const TAGGED_MODULE = `(${MODULE} ?? module)`;

/** `define` cannot hold a call, so `.$` stands for `()`. */
export const PLACE_DEFINES: Readonly<Record<string, string>> = {
  'import.meta': `${HERE}.$.meta`,
  __dirname: `${HERE}.$.dirname`,
  __filename: `${HERE}.$.filename`,
  'require.resolve': `${HERE}.$.require.resolve`,
  'require.main': `${HERE}.$.require.main`,
  [IMPORT]: `${HERE}.$.import`,
  [FROM]: `${HERE}.$`,
  [MODULE]: `${HERE}.$.module`,
};

const USES_PLACE = /import\s*\.\s*meta|__dirname|__filename|require\s*\??\.\s*(?:resolve|main)/;
const CALL = /(?<![\w$#]|[^.]\.)(import|require)(\s*\()(?=\s*[^\s)])/g;
const COMMENTS = String.raw`(?:\s|/\*(?:(?!\*/)[^])*\*/|//.*\n)*`;
const STRING = String.raw`${COMMENTS}(?:'[^'\n]*'|"[^"\n]*"|\x60[^\x60$]*\x60)${COMMENTS}`;
/** What esbuild follows by itself: a string, or a choice between two. */
const LITERAL = new RegExp(String.raw`(?:[^()?\n]+\?${STRING}:)?${STRING}[,)]`, 'y');
/** Such as `./plugins/${name}.js`, for which esbuild bundles every file that could match. */
const FOLDER_PATTERN = /\s*['"`](?:\.\.?\/)+[^'"`$/.][^'"`$/]*\//y;
const MAIN_TEST =
  /(?<=require\.main ?[!=]==? ?)module(?![\w$.])|(?<![\w$.])module(?= ?[!=]==? ?require\.main)|(?<=!)module(?=\.parent(?![\w$.]))/g;
const OWN_REQUIRE = String.raw`(?= = (?:\w+\.)?createRequire\(import\.meta\.url\))`;

/** The source with tags, or undefined if it does not depend on its place. No line moves. */
export function mark(source: string, file: string, bundlePatterns: boolean): string | undefined {
  const marked = source
    .replace(CALL, (call: string, callee: string, opening: string, at: number) => {
      LITERAL.lastIndex = FOLDER_PATTERN.lastIndex = at + call.length;
      if (LITERAL.test(source) || (bundlePatterns && FOLDER_PATTERN.test(source))) return call;
      // An added argument is valid in a declaration too, and leaves a local `require` bound to its owner.
      return callee === 'import' ? IMPORT + opening : `${call}${FROM}, `;
    })
    .replace(MAIN_TEST, () => TAGGED_MODULE)
    // With its declaration out of the way, esbuild follows what an ES module requires.
    .replace(new RegExp(`(?<=^const )require${OWN_REQUIRE}`, 'm'), () => REQUIRE);
  if (marked === source && !USES_PLACE.test(source)) return undefined;
  return `${marked}\n;function ${HERE}() { return ${PLACES}(${JSON.stringify(file)}); }\n`;
}

/** Finishes the bundle's text. No line moves. */
export function settle(bundle: string): string {
  if (!/__wpHere|\$(?:mp0rt|equ1re|wp)/.test(bundle)) return bundle;
  return bundle
    .replace(/\b__require\((\s*)(__wpHere\d*)\.\$,/g, '$2().require($1')
    .replace(/(?:__wpHere\d*\.\$|\$wpFrom\d*),[ ]?/g, '')
    .replace(/(__wpHere\d*)\.\$/g, '$1()')
    .replaceAll(IMPORT, 'import')
    .replaceAll(TAGGED_MODULE, 'module')
    .replace(new RegExp(`\\${REQUIRE}${OWN_REQUIRE}`, 'g'), 'require');
}
