import { PassThrough } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { memberTexts } from '../../../../../coordinator/cli/map/input/json.js';
import { formatOf, readRecords } from '../../../../../coordinator/cli/map/input/read.js';
import { toJson } from '../../../../../coordinator/cli/map/to-json.js';

const SEEDED = { seed: 6, numRuns: 200 };

async function* chunked(bytes, sizes) {
  for (let at = 0, turn = 0; at < bytes.length; ) {
    const size = sizes[turn++ % sizes.length];
    yield bytes.subarray(at, at + size);
    at += size;
  }
}

async function read(content, format, options = {}, sizes = [65_536]) {
  const result = { records: [], notes: [], error: undefined };
  const note = (message) => result.notes.push(message);
  const bytes = content[Symbol.asyncIterator] ? content : chunked(Buffer.from(content), sizes);
  try {
    for await (const record of readRecords(bytes, { format, note, ...options })) result.records.push(record);
  } catch (error) {
    expect(error.name).toBe('UsageError');
    result.error = error.message;
  }
  return { ...result, values: result.records.map((record) => record.problem ?? record.value) };
}

const latin = (text) => iconv.encode(text, 'windows-1252');
const saving = fc.record({
  encoding: fc.constantFrom('utf-8', 'utf-16le', 'utf-16be', 'utf-32le'),
  mark: fc.boolean(),
  newline: fc.constantFrom('\n', '\r\n', '\r'),
  finalNewline: fc.boolean(),
  zipped: fc.boolean(),
  sizes: fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 }),
});
function save(text, { encoding, mark, newline, finalNewline, zipped }) {
  const whole = (text + (finalNewline ? '\n' : '')).replaceAll('\n', newline);
  const bytes = iconv.encode(whole, encoding, { addBOM: mark || encoding !== 'utf-8' });
  return zipped ? gzipSync(bytes) : bytes;
}
const textOf = (...extra) =>
  fc.string({ unit: fc.constantFrom(...Array.from(`aZ07 ,;'"\\{]é日😀`), ...extra) });

describe('however a file is saved and cut into chunks', () => {
  test('lines keep their text and numbers', () =>
    fc.assert(
      fc.asyncProperty(fc.array(textOf('\t')), saving, async (lines, how) => {
        const { records, error } = await read(save(lines.join('\n'), how), 'lines', {}, how.sizes);
        expect(error).toBeUndefined();
        expect(records).toEqual(lines.flatMap((value, at) => (value.trim() ? { line: at + 1, value } : [])));
      }),
      SEEDED,
    ));

  test('NUL-separated items keep their line breaks', () =>
    fc.assert(
      fc.asyncProperty(fc.array(textOf('\n', '\r')), saving, async (items, { sizes }) => {
        const { values } = await read(items.join('\0'), 'lines', { null: true }, sizes);
        expect(values).toEqual(items.filter(Boolean));
      }),
      SEEDED,
    ));

  test('JSON Lines and JSON arrays give their values', () =>
    fc.assert(
      fc.asyncProperty(fc.array(fc.json({ stringUnit: 'grapheme' })), saving, async (texts, how) => {
        const doubles = (values) => values.map((value) => JSON.stringify(JSON.parse(toJson(value))));
        const values = texts.map((text) => JSON.parse(text));
        const lines = await read(save(texts.join('\n\n'), how), 'jsonl', {}, how.sizes);
        expect(doubles(lines.values)).toEqual(texts);
        expect(lines.records.map(({ line }) => line)).toEqual(texts.map((_, at) => 2 * at + 1));
        const array = await read(save(JSON.stringify(values, null, 2), how), 'json', {}, how.sizes);
        expect(doubles(array.values)).toEqual(texts);
        expect(array.records.map(({ json }) => json)).toEqual(texts);
      }),
      SEEDED,
    ));

  const table = fc.record({
    rows: fc.array(fc.tuple(textOf('\n', '\t'), textOf('\n'), fc.constantFrom('007', '1,5')), {
      minLength: 1,
    }),
    delimiter: fc.constantFrom(',', ';', '\t'),
    above: fc.constantFrom('', '\n', 'sep=D\n', 'Sales report\n', 'Sales reportDD\nDD\n', 'Sales, March\n\n'),
    gap: fc.constantFrom('', '\n', 'DD\n'),
  });
  test('tables give their rows and line numbers', () =>
    fc.assert(
      fc.asyncProperty(table, saving, async ({ rows, delimiter, above, gap }, how) => {
        const cell = (text) =>
          /["\n]/.test(text) || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;
        let text = `${above}aD b Dc`.replaceAll('D', delimiter);
        const expected = rows.map((row) => {
          text += `\n${gap.replaceAll('D', delimiter)}`;
          const line = text.split('\n').length;
          text += row.map(cell).join(delimiter);
          const [a, b, c] = row.map((saved) => saved.replaceAll('\n', how.newline));
          return { line, value: { a, b, c } };
        });
        const { records, error } = await read(save(text, how), 'csv', {}, how.sizes);
        expect(error).toBeUndefined();
        expect(records).toMatchObject(expected);
      }),
      SEEDED,
    ));

  test('any bytes give records or a UsageError', () =>
    fc.assert(
      fc.asyncProperty(textOf('\n', '\r', '[', '}', '\t'), fc.boolean(), async (text, legacy) => {
        for (const format of ['lines', 'jsonl', 'json', 'csv', 'tsv']) {
          const bytes = legacy ? latin(text) : text;
          const [whole, bytewise] = [await read(bytes, format), await read(bytes, format, {}, [1])];
          expect(bytewise.error === undefined).toBe(whole.error === undefined);
          if (!whole.error) expect(bytewise.records).toEqual(whole.records);
        }
      }),
      SEEDED,
    ));
});

test('the members of an object are found as text', () =>
  fc.assert(
    fc.property(fc.dictionary(textOf(':'), fc.jsonValue()), (object) => {
      const texts = Object.entries(object).map(([key, value]) => [
        key,
        typeof value === 'string' ? value : JSON.stringify(value),
      ]);
      expect([...memberTexts(JSON.stringify(object, null, 1))]).toEqual(texts);
    }),
    SEEDED,
  ));

const ANN = [{ name: 'Ann', age: '7' }];
test.each([
  ['Windows-1252', latin('“café” €5\nação'), 'lines', {}, ['“café” €5', 'ação']],
  ['a named encoding', iconv.encode('Привет\n', 'cp1251'), 'lines', { encoding: 'cp1251' }, ['Привет']],
  ['UTF-16 without a mark', Buffer.from('name,age\r\nAnn,7', 'utf16le'), 'csv', {}, ANN],
  ['joined files', '\uFEFF1\n\uFEFF2\n\x1a', 'jsonl', {}, [1, 2]],
  [
    'large integers',
    '[9007199254740993, {"a": -9007199254740993.0}, 1e21, "9007199254740993"]',
    'json',
    {},
    [9007199254740993n, { a: -9007199254740993n }, 1e21, '9007199254740993'],
  ],
  ['spaces after commas', 'name, age, note\nAnn, 7, "a, b"\n', 'csv', {}, [{ ...ANN[0], note: 'a, b' }]],
  ['spaces in values', 'name,age\n Ann , 7\n', 'csv', {}, [{ name: ' Ann ', age: ' 7' }]],
  ['empty margins', ',,,\n,name,age,\n,Ann,7,\n', 'csv', {}, ANN],
  ['an unnamed index', ',name\n0,Ann\n', 'csv', {}, [{ column1: '0', name: 'Ann' }]],
  ['decimal commas', 'name;price\nAnn;1,5\n', 'csv', {}, [{ name: 'Ann', price: '1,5' }]],
  ['one column', 'name\n\nAnn\n"Lee, Bo"\n', 'csv', {}, [{ name: 'Ann' }, { name: 'Lee, Bo' }]],
  ['one TSV column', 'name\nLee, Bo\nLi, Al\n', 'tsv', {}, [{ name: 'Lee, Bo' }, { name: 'Li, Al' }]],
  [
    'stray quotes in TSV',
    'a\tb\n5" disk\tx\n"Hi" she said\ty\n',
    'tsv',
    {},
    [
      { a: '5" disk', b: 'x' },
      { a: '"Hi" she said', b: 'y' },
    ],
  ],
  ['CRLF in a cell of an LF file', 'a,b\n"x\r\ny",1\n', 'csv', {}, [{ a: 'x\r\ny', b: '1' }]],
  ['CRLF in a cell of a CRLF file', 'id,text\r\n1,"a\r\nb"\r\n', 'csv', {}, [{ id: '1', text: 'a\r\nb' }]],
  [
    'unnamed last columns',
    'id,,\n1,a,b\n2,c,d\n',
    'csv',
    {},
    [
      { id: '1', column2: 'a', column3: 'b' },
      { id: '2', column2: 'c', column3: 'd' },
    ],
  ],
  ['one unnamed last column', 'name,age,\nAnn,7,x\n', 'csv', {}, [{ ...ANN[0], column3: 'x' }]],
  [
    'figures in unnamed columns',
    'name,,\nAnn,7,x\n',
    'csv',
    {},
    [{ name: 'Ann', column2: '7', column3: 'x' }],
  ],
  ['a padded title', 'Staff,\nname,age\nAnn,7\n', 'csv', {}, ANN],
  ['a padded title above years', 'Sales,\nname,2024\nAnn,7\n', 'csv', {}, [{ name: 'Ann', 2024: '7' }]],
  [
    'a padded title above a scale',
    'Dose,,\nname,1,5\nAnn,7,3\n',
    'csv',
    {},
    [{ name: 'Ann', 1: '7', 5: '3' }],
  ],
  ['a title above spaced names', 'Staff\nname, age\nAnn, 7\n', 'csv', {}, ANN],
  [
    'commas in one column',
    'name\nLee, Bo\nAl\n',
    'csv',
    { headerLine: 1 },
    [{ name: 'Lee, Bo' }, { name: 'Al' }],
  ],
  [
    'no header',
    'sep=;\n\n1;1\nb;\n',
    'csv',
    { header: false },
    [
      { column1: '1', column2: '1' },
      { column1: 'b', column2: '' },
    ],
  ],
  [
    'no header, and a bad first row',
    '"a"b,c\n1,2\n',
    'csv',
    { header: false },
    [expect.stringContaining('closing quote'), { column1: '1', column2: '2' }],
  ],
  [
    'no quotes',
    'a\tb\n1\t"open\n2\t"x"\n3\t15"\n',
    'tsv',
    { quotes: false },
    [
      { a: '1', b: '"open' },
      { a: '2', b: '"x"' },
      { a: '3', b: '15"' },
    ],
  ],
  ['joined gzip files', Buffer.concat([gzipSync('1\n'), gzipSync('2\n')]), 'jsonl', {}, [1, 2]],
  ['a named header line', 'Made,"today\nname,age\nAnn,7\n', 'csv', { headerLine: 2 }, ANN],
  ['lists in one column', 'tags\na|b\nc|d\n', 'csv', { headerLine: 1 }, [{ tags: 'a|b' }, { tags: 'c|d' }]],
  ['years as names', 'name,2024\nAnn,7\n', 'csv', {}, [{ name: 'Ann', 2024: '7' }]],
  ['spaces in the header only', 'name, age\nAnn,7\n', 'csv', {}, ANN],
  ['a named delimiter', 'name:age\nAnn:7\n', 'csv', { delimiter: ':' }, ANN],
  ['a column named __proto__', '__proto__,a\nx,y\n', 'csv', {}, [JSON.parse('{"__proto__":"x","a":"y"}')]],
])('reads %s', async (_, content, format, options, values) => {
  expect(await read(content, format, options)).toMatchObject({ values, error: undefined });
});

test('what is assumed is said', async () => {
  expect((await read('Staff, March\nname,city\na,Oslo\n', 'csv')).notes).toEqual([
    expect.stringMatching(/line 1.*--header-line/),
  ]);
  const { notes } = await read(latin('Résumé\nname,age\nAnn,7\n'), 'csv');
  expect(notes).toEqual([
    expect.stringMatching(/Windows-1252.*--encoding/),
    expect.stringMatching(/line 2.*--header-line/),
  ]);
});

test.each([
  ['https://a.invalid/1\nhttps://a.invalid/2\n', 'csv', '--no-header'],
  ['Ann,7\nBo,8\n', 'csv', '--no-header'],
  ['ann@a.invalid\n', 'csv', '--no-header'],
  ['cat.png\tcat\ndog.png\tdog\n', 'tsv', '--no-header'],
  ['2024-01-02,rain\n2024-01-03,sun\n', 'csv', '--no-header'],
  ['user7\nuser12\n', 'csv', '--no-header'],
  ['id\ttext\n1\t"open\n2\tplain\n3\t15"\n4\t"a\n5\tb"\n', 'tsv', 'line 2: quotes join 3 lines.*--no-quotes'],
  ['id,text\n1,"open\n2,15"\n', 'csv', '--no-quotes'],
])('%j as %s has one notice, of %s', async (content, format, notice) => {
  expect((await read(content, format)).notes).toEqual([expect.stringMatching(notice)]);
});

test.each([
  ['name,2024,q1,user.id\nAnn,7,8,x\n', 'csv', {}],
  ['id,,\n1,a,b\n', 'csv', {}],
  ['id\ttext\n1\t"a\nb"\n', 'tsv', {}],
  ['1,2\n3,4\n', 'csv', { headerLine: 1 }],
  ['1,2\n3,4\n', 'csv', { header: false }],
])('%j as %s with %j has no notice', async (content, format, options) => {
  expect(await read(content, format, options)).toMatchObject({ notes: [], error: undefined });
});

test.each([
  [gzipSync('a\nb\nc').subarray(0, -4), 'lines', /gzip.*cut short/, ['a', 'b']],
  ['name\nSmith, John\nDoe, Jane\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['Full name\nCher\nSmith, John\nDoe, Jane\n', 'csv', /--header-line 1 or --header-line 3/, []],
  ['1,1\n2,3\n', 'csv', /--no-header/, []],
  [iconv.encode('ok\nПривет\n', 'cp1251'), 'lines', /^line 2: .*--encoding/, ['ok']],
  [Buffer.concat([Buffer.from('é\r\n'), latin('é\n')]), 'lines', /^line 2: this is not UTF-8/, ['é']],
  [Buffer.from('\uFEFFab\n', 'utf16le').subarray(0, -1), 'lines', /not valid utf-16le/, []],
  ['a\0b\0', 'lines', /^line 1: .*--null/, []],
  ['PK\x03\x04', 'csv', /workbook/, []],
  ['a,b;c\n1,2;3\n', 'csv', /--delimiter/, []],
  ['Sales, March\nname,age,city\nAnn,7,Oslo\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['Our customers\n\nname\nAnn\n', 'csv', /--header-line 1 or --header-line 3/, []],
  ['# exported today\nname\nAnn\n', 'csv', /--header-line/, []],
  ['price\n1,5\n2,5\n', 'csv', /--header-line/, []],
  ['"name" ,age\nAnn,7\nBo,8\n', 'csv', /^line 1: .*quote/, []],
  ['"Size" (cm),name\n1,Ann\n2,Bo\n', 'csv', /^line 1: .*quote/, []],
  ['"a" , "b"\n"1" , "2"\n', 'csv', /^line 1: .*quote/, []],
  ['id;"a" ;b\n1;"2" ;3\n', 'csv', /^line 1: .*quote/, []],
  ['id, "a" , b\n1, 2, 3\n4, 5, 6\n', 'csv', /^line 1: .*quote/, []],
  ['sep=,\n"a" ,b\n', 'csv', /^line 2: .*quote/, []],
  ['tags\na|b\nc|d\ne|f\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['all tags\na|b\nc|d\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['tags\na;b\nc;d\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['Sales report, 2024\nname,amount\na,1\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['Exported,2024-01-02\nname,amount\na,1\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['Who,,Values\nname,city,amount\na,Oslo,1\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['Staff, 2024\nname,city\na,Oslo\n', 'csv', /--header-line 1 or --header-line 2/, []],
  ['a,a\n1,2\n', 'csv', /two columns are named "a"/, []],
  ['{"a":1}\n{"a":2}\n', 'json', /--format jsonl/, []],
  ['[1]\n[2]\n', 'json', /^line 2: .*--format jsonl/, [1]],
  ['[\n{"a":1}\n]\n', 'jsonl', /--format json\./, []],
  ['[1,\n{"a":', 'json', /^line 2: .*not closed/, [1]],
  ['[1\n2]', 'json', /^line 2: .*expected , or \]/, [1]],
])('stops at %j as %s', async (content, format, message, values) => {
  expect(await read(content, format)).toMatchObject({ error: expect.stringMatching(message), values });
});

test.each([
  ['1\n{oops\n1e999\n2\n', 'jsonl', [2, 3], 2],
  ['[1,\n{oops},\n2]', 'json', [2], 2],
  ['a,b\n"x\ny",1\n1\n1,2,3\n"x"y,1\n1,2\n"open,1\n', 'csv', [4, 5, 6, 8], 2],
])('reads past the malformed records of %j', async (content, format, lines, good) => {
  const { records } = await read(content, format);
  expect(records.filter((record) => record.problem).map(({ line }) => line)).toEqual(lines);
  expect(records.filter((record) => !record.problem)).toHaveLength(good);
});

test.each([
  ['lines', 'a\n', 'x'],
  ['json', '[1,\n"', 'x'],
  ['csv', 'a,b\n"', `${'x'.repeat(1023)}\n`],
])('an endless %s record is refused', async (format, start, filler) => {
  async function* endless() {
    yield Buffer.from(start);
    for (const chunk = Buffer.alloc(65_536, filler); ; ) yield chunk;
  }
  expect((await read(endless(), format)).error).toMatch(/^line 2: .*64 MiB/);
});

test.each([
  ['lines', 'a\n', 'a'],
  ['lines', 'é\r', 'é'],
  ['jsonl', '1\n', 1],
  ['json', '[{"a":1}', { a: 1 }],
  ['csv', 'a,b\n1,"2"\n', { a: '1', b: '2' }],
  ['csv', 'a\n1\n', { a: '1' }],
])('%s %j comes out of a pipe that stays open', async (format, text, value) => {
  const pipe = new PassThrough();
  pipe.write(text);
  const first = await readRecords(pipe, { format, note: () => {} }).next();
  expect(first.value.value).toEqual(value);
});

test('extensions are taken in any letter case', () => {
  const files = ['A.CSV', 'a.Tsv ', 'a.ndjson', 'a.JSON', 'a.txt', 'csv', 'a.csv.GZ', 'a.gz'];
  expect(files.map(formatOf)).toEqual(['csv', 'tsv', 'jsonl', 'json', 'lines', 'lines', 'csv', 'lines']);
});
