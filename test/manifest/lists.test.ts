import fc from 'fast-check';
import { expect, it } from 'vitest';
import { stringify } from 'yaml';
import { LIMITS } from '../../src/domain/values/limits.js';
import { readDocuments } from '../../src/files/documents.js';
import { readPlainBlocks } from '../../src/files/large-lists.js';
import { spellings } from '../support/spellings.js';

const COUNT = Number(process.env.SPELLINGS ?? 1500);
const PATHS = [
  [],
  ['kind'],
  ['items'],
  ['items', '0', 'spec', 'value'],
  ['items', '1'],
  ['items', '1', 'metadata', 'name'],
  ['items', '9'],
];

function outcome(text, batchSize) {
  try {
    return readDocuments(text, 'f', { batchSize }).map(({ value, lineOf }) => [value, PATHS.map(lineOf)]);
  } catch (error) {
    return error.message;
  }
}
const ITEM_BY_ITEM = 1;

it('a List gives the same values, lines and faults, whether it is read whole or item by item', () => {
  const texts = [true, false]
    .flatMap((ordinary) => spellings(COUNT, { ordinary }))
    .map(({ text }) => text.replace(/^\uFEFF/, '').replaceAll('\r\n', '\n'))
    .filter((text) => text.includes('items'));
  expect(texts.length).toBeGreaterThan(COUNT / 2);
  for (const text of texts) expect(outcome(text, ITEM_BY_ITEM), text).toEqual(outcome(text, Number.POSITIVE_INFINITY));
}, 600_000);

it('a document gives the same values, lines and faults, whether or not its plain lines go to the parser', () => {
  for (const { text } of [true, false].flatMap((ordinary) => spellings(COUNT, { ordinary }))) {
    const source = text.replace(/^\uFEFF/, '').replaceAll('\r\n', '\n');
    expect(outcome(source, undefined), source).toEqual(outcome(source, Number.POSITIVE_INFINITY));
  }
}, 600_000);

it.each([
  ['inside quotes', 'a: "x\nitems:\n- 1\n- 2\nb"\nitems: []\n'],
  ['with a dash inside quotes', 'items:\n- "a\n- b"\n- c\n'],
  ['with an alias to an earlier item', 'items:\n- &a 1\n- *a\n'],
  ['with an anchor that an item replaces', 'a: &a 1\nitems:\n- &a 2\n- 3\nb: *a\n'],
  ['with a key that starts with a dash', 'items:\n- 1\n-key: 2\n'],
  ['that is repeated', 'items:\n- 1\n- 2\nitems:\n- 3\n'],
  [
    'in JSON, after a text that looks like it',
    '{"a": "\\"items\\": [1,", "b": {"items": [1]},\n"items": [\n"],",\n{"a": [1, 2]}\n],\n"kind": "List"}',
  ],
  ['in JSON, with a repeated key', '{"items": [\n{},\n{"a": 1,\n"a": 2}]}'],
])('items %s', (_name, text) => {
  expect(outcome(text, ITEM_BY_ITEM)).toEqual(outcome(text, Number.POSITIVE_INFINITY));
});

it('a List may be larger than a document, and still has its faults on their lines', () => {
  const items = Array.from({ length: 9 }, (_, index) => ({
    name: `n${index}`,
    text: 'x'.repeat(LIMITS.documentCharacters / 8),
  }));
  const [yaml, json] = [stringify({ items }), JSON.stringify({ items }, null, 1)];
  const lineOfLast = (text) => readDocuments(text, 'f')[0].lineOf(['items', '8', 'name']);
  expect([lineOfLast(yaml), lineOfLast(json)]).toEqual([18, 36]);
  expect(outcome(yaml.replace('name: n8', 'name: n8\n    name: again'), undefined)).toMatch(
    /^f:19: the key "name" is repeated/,
  );
  expect(outcome(yaml.replace('items', 'other'), undefined)).toMatch(/^f:1: the document is past the limit of 8 MiB/);
});

// biome-ignore format: a table
const WORDS = [
  'a', 'yes', 'n', '~', 'null', '010', '1e3', '0x1F', '1_000', '.inf', '12:30', 'a: b', 'a:b', 'a #b', 'a  b', 'a ', '', ' ',
  '"a"', '"a', 'b"', '"1"', '"a\\n"', "'a'", "'a", "b'", '|', '|+', '|-', '|2', '>', '>1-', '[]', '{}', '[a]', '[a,', ']',
  '{a: b}', '&x a', '*x', '!!str', '!!int 1', '# c', '\ta', '- a', '-', '? a', '<<', 'constructor', 'é', 'a, b', '/a', '...', '%a',
];

it('lines as kubectl writes them are read as the parser reads them, however they are edited', () => {
  const word = fc.constantFrom(...WORDS);
  const key = fc.constantFrom('a', 'b', 'c', 'f:spec', 'a.b/c', 'toString');
  const text = fc
    .array(fc.constantFrom('long word', 'x: y', '\n', "'", ' ', 'é', '"'), { maxLength: 9 })
    .map((parts) => parts.join(''));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      word,
      text,
      fc.dictionary(key, tie('value'), { maxKeys: 3 }),
      fc.array(tie('value'), { maxLength: 2 }),
    ),
  }));
  const edit = fc.tuple(fc.nat(), fc.nat(3), fc.nat(8), word);
  let accepted = 0;
  const items = fc.array(fc.dictionary(key, value, { minKeys: 1 }), { minLength: 1, maxLength: 2 });
  fc.assert(
    fc.property(items, fc.boolean(), fc.array(edit, { maxLength: 2 }), (listed, indentSeq, edits) => {
      const written = stringify({ items: listed }, { version: '1.1', indentSeq, lineWidth: 20, minContentWidth: 0 });
      const lines = written.split('\n');
      for (const [position, how, indent, inserted] of edits) {
        const row = 1 + (position % (lines.length - 1));
        const [line, margin] = [lines[row], ' '.repeat(indent)];
        lines[row] = [
          `${margin}${inserted}\n${line}`,
          margin + line.trimStart(),
          line.replace(/(: |- ).*/, `$1${inserted}`),
          line.replace(/\w+:/, `${inserted}:`),
        ][how];
      }
      const source = lines.join('\n');
      if (readPlainBlocks(source, (entry) => outcome(entry, undefined)[0]?.[0])) accepted++;
      expect(outcome(source, ITEM_BY_ITEM), source).toEqual(outcome(source, Number.POSITIVE_INFINITY));
      const document = `# A comment.\n${source}`;
      expect(outcome(document, undefined), document).toEqual(outcome(document, Number.POSITIVE_INFINITY));
    }),
    { seed: 16, numRuns: 2 * COUNT },
  );
  expect(accepted).toBeGreaterThan(COUNT / 2);
}, 600_000);
