import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { UnfitInput } from '../../../../../coordinator/cli/map/input/input.js';
import { Template } from '../../../../../coordinator/cli/map/template/template.js';

const cwd = mkdtempSync(join(tmpdir(), 'warmpool-template-'));
writeFileSync(join(cwd, 'decoy'), '');
afterAll(() => rmSync(cwd, { recursive: true }));

const line = (value) => ({ line: 1, value });
const object = (json) => ({ line: 1, value: JSON.parse(json), json });
const render = (text, input) => new Template(text, () => {}).render(input);

const hostile = fc.string({
  unit: fc.constantFrom(
    ...Array.from(' \t\n\'"`\\$;&|<>()*?~#!{}-=%aé日\x01\x81'),
    '$(touch x)',
    '`touch x`',
    '; touch x',
    '\nEND\n',
    '{}',
    '$HOME',
    '$&',
  ),
});

/** Each prints the input between angle brackets. */
const PLACES = [
  `printf %s '<'{}'>'`,
  `printf '<%s>' {}`,
  `printf %s '<{}>'`,
  `printf %s "<{}>"`,
  `printf %s "$(printf '<%s>' {})"`,
  `printf %s "$(printf %s "$(printf %s '<{}>')")"`,
  'printf %s "`printf \'<%s>\' {}`"',
  'printf %s "`printf %s \\"<{}>\\"`"',
  'x=`y=\\`printf %s "<{}>"\\`; printf %s "$y"`; printf %s "$x"',
  `printf %s "$(case a in a) printf '<%s>' {};; esac)"`,
  `printf %s "$( (true); printf '<%s>' {})"`,
  `x={}; f() { printf '<%s>' "$x"; }; set -- a; f`,
  `# it's {}\nprintf '<%s>' {} # "`,
  `: \\' "\\"" "'" a#b $# \${HOME} $((1 << 2)); printf '<%s>' {}`,
  `printf %s "$(cat <<END\n<{}>\nEND\n)"`,
  `x=$(cat <<-'END'\n\t<{}>\n\tEND\n); printf %s "$x"`,
  `: <<A <<"B"\nit's\nA\n"\`\nB\nprintf '<%s>' {}`,
  `sh -c 'printf "<%s>" "$1"' sh {}`,
];

describe.each(['/bin/sh', 'bash'])('under %s', (shell) => {
  const run = (code) => {
    const { stdout, stderr } = spawnSync(shell, ['-c', code], { cwd, encoding: 'utf8' });
    return stdout + stderr;
  };

  test('an input stays text in every place', () => {
    const template = new Template(PLACES.join('\n'), () => {});
    fc.assert(
      fc.property(hostile, (text) => {
        expect(run(template.render(line(text)))).toBe(`<${text}>`.repeat(PLACES.length));
      }),
      { seed: 6, numRuns: 15 },
    );
    expect(readdirSync(cwd)).toEqual(['decoy']);
  });

  test.each([
    [`echo a b | awk '{print $1}'; x=1; echo \${x} '\${x}' {y} \\{}`, '{"x":"2"}', 'a\n1 ${x} {y} {}\n'],
    [
      'echo {first_name} {ID} {n} {tags} {none}',
      '{"First Name":"Ann","id":9007199254740993,"n":1.10,"tags":[1, "a"],"none":null}',
      'Ann 9007199254740993 1.10 [1,"a"] null\n',
    ],
    ['printf %s {}', '{"a": 1}', '{"a": 1}'],
    ['printf %s "\\{}" \\${}', '"a b"', '\\a b$a b'],
    ['echo $(( ({} + 1) * 2 ))', '-4', '-6\n'],
    [`cat <<'END'\n$HOME \`a\` \\ \${x} {}\nEND`, '"$x"', '$HOME `a` \\ ${x} $x\n'],
  ])('%s', (text, json, output) => {
    expect(run(render(text, object(json)))).toBe(output);
  });
});

test.each([
  `sh -c 'echo {}'`,
  `timeout 5 /bin/bash -ec "echo {}"`,
  `find . -exec sh -c "cat $(echo {})" \\;`,
  '$SHELL -c "echo {}"',
  '"${SHELL}" -lc {}',
  'nice ${X:-/bin/sh} -c {}',
  '$0 -c {}',
  '$(which bash) -c {}',
  '`command -v sh` -c {}',
  's=/bin/dash; t="$s"; echo "$($t -c {})"',
  'echo {} | $SHELL',
  'x=1 eval echo {}',
  'if true; then eval "{}"; fi',
  'echo "$(eval {})"',
  '2>&1 eval {}',
  'trap "rm {}" EXIT',
  'ssh host ls {}',
  'echo echo {} | sh',
  'bash <<END\necho {}\nEND',
  'cat <<EOF | sh\necho {}\nEOF',
  'cat <<EOF | sort |\necho {}\nEOF\nsh',
  'ssh host <<EOF\necho {}\nEOF',
  'echo {} | ssh -p 22 host -l me',
  `echo {} | ssh host 'cd x && bash -s'`,
  'bash -euo pipefail <<EOF\necho {}\nEOF',
  'bash --rcfile x -O extglob -c {}',
  'echo "echo {}" | (cd . && sh)',
  'echo {} | { true; sh; }',
  'echo {} | if true; then sh; fi',
  'echo {} | (case a in a) true;; esac; sh)',
  'echo {} |& sh',
  'echo {} | echo "$(sh)"',
  'echo {} | bash -es a',
  'echo {} | sh /dev/stdin',
  'echo {} | . /dev/stdin',
  'echo {} | sh -c sh',
  'echo {} | su me',
  'echo {} | sudo -i',
  'echo {} | xargs sh -c',
  `echo {} | xargs -I% sh -c 'echo %'`,
  '(cd . && sh) <<EOF\necho {}\nEOF',
  'exec <<EOF\necho {}\nEOF\nsh',
  'bash <(echo {})',
  'su me -c {}',
  'echo ${x:-{}}',
  "echo $'{}'",
  'cat <<{}',
  "cat <<'a b'\n{}\na b",
  'echo ${}',
])('refuses %j before any input', (text) => {
  expect(() => new Template(text, () => {})).toThrow(/^--command: /);
});

test.each([
  'bash script.sh {}',
  'bash train.sh -c {}',
  '$CC -c {}',
  'z=gzip; z=$z; $z -c {}',
  `$SHELL -c 'echo "$1"' $SHELL {}`,
  'echo $SHELL {}',
  'sh convert.sh -src {}',
  'bash -o pipefail -- train.sh -c {}',
  'echo {} | sh filter.sh -s',
  `echo {} | ssh -p 22 host 'cat >f'`,
  `echo {} | xargs sh -c 'echo "$1"' sh`,
  'echo {} | (cat)\nsh',
  'echo {} | { cat; } && sh',
  'cat <<EOF | sort\n{}\nEOF',
  'echo eval ssh {}',
  'eval "$(true)"; echo {}',
  'echo {} | sh filter.sh',
  `sh -c 'echo 1' >{}`,
])('accepts %j', (text) => {
  expect(render(text, line('a'))).toContain("='a'");
});

test.each(['echo $(({}))', 'echo $[{}]', '(({} > 1))', '[[ 1 && {} -eq 1 ]]', 'let x={}', 'a[{}]=1'])(
  'only integers reach the arithmetic of %j',
  (text) => {
    for (const value of ['a[$(touch x)]', '010'])
      expect(() => render(text, line(value))).toThrow('must be an integer');
  },
);

test('an input that does not fit fails alone', () => {
  const template = new Template('echo {name}', () => {});
  expect(template.render(object('{"name":"a"}'))).toContain("='a'");
  for (const json of [
    '{"other":1}',
    '{"name":"\\u0000"}',
    '{"name":"\\ud800"}',
    '{"Name":1,"NAME":2}',
    '5',
  ]) {
    expect(() => template.render(object(json))).toThrow(UnfitInput);
  }
});

test('a mistyped field and broken shell code are pointed out', () => {
  const notes = [];
  new Template(`echo {nmae} | awk '{print}'`, (note) => notes.push(note)).render(object('{"name":1}'));
  expect(notes).toEqual(['{nmae} names no field, so it is left as it is. The fields: name']);
  expect(() => render('echo "{}', line('a'))).toThrow('not valid shell code');
});
