import fc from 'fast-check';
import { expect, it } from 'vitest';
import { clip, printable, printableJson } from '../../src/domain/values/text.js';

const tags = (text: string) => String.fromCodePoint(...[...text].map((char) => 0xe0000 + char.charCodeAt(0)));

const SPELLINGS = {
  Persian: 'برنامه\u200cنویسان',
  'Persian after a vowel mark': 'خانهٔ\u200cما',
  'a Persian ending on a Latin word': 'Pod\u200cها',
  Sinhala: 'ශ්\u200dරී ලංකා',
  'Malayalam that ends in a joiner': 'അവന്\u200d',
  Bengali: 'র\u200d্যাব',
  Mongolian: 'ᠬᠠᠷ\u180eᠠ ᠭ\u180bᠠ',
  Khmer: 'ក្រុម\u200bការងារ',
  'a variant of a Han character': '葛\u{e0100}城',
  'a family': '👨\u200d👩\u200d👧',
  'an emoji with a skin tone': 'dev-👩🏽\u200d💻',
  'emoji with selectors': '🏳\ufe0f\u200d⚧\ufe0f ❤\ufe0f ‼\ufe0f ℹ\ufe0f',
  'a keycap': '1\ufe0f\u20e3',
  'the flag of Scotland': `🏴${tags('gbsct\x7f')}`,
  'an ARN': 'arn:aws:iam::aws:policy/admin',
  'IPv6 addresses': '::1 ::ffff:10.0.0.1',
  'other hashes': 'C## #[1] ## [2]',
};

it.each(Object.entries(SPELLINGS))('%s is shown as it is', (_name, text) => {
  expect(printable(text)).toBe(text);
  expect(printableJson(JSON.stringify(text))).toBe(JSON.stringify(text));
});

it.each([
  ['ad\u200cmin', 'ad\\u200cmin'],
  ['admin\u200d', 'admin\\u200d'],
  ['jos\u00e9\u200d', 'jos\u00e9\\u200d'],
  ['a\u200c\u200d\ufe0f\u200db', 'a\\u200c\\u200d\\ufe0f\\u200db'],
  ['team1\ufe0f', 'team1\\ufe0f'],
  ['admin\u034f\u3164\u00ad', 'admin\\u034f\\u3164\\u00ad'],
  ['a\u17b4\u200db', 'a\\u17b4\\u200db'],
  [`admin${tags('a')}`, 'admin\\ue0061'],
  [`🏴${tags('a\x7f')}`, '🏴\\ue0061\\ue007f'],
  ['👩\u200dx', '👩\\u200dx'],
  ['علی\u202e\u200f', 'علی\\u202e\\u200f'],
  ['\x1b[2J\u009b2J\x7f\n\u2028', '\\u001b[2J\\u009b2J\\u007f\\u000a\\u2028'],
  ['a ##[error]b', 'a #\\u0023[error]b'],
  ['###vso[task.complete]', '##\\u0023vso[task.complete]'],
  ["##teamcity[message text='a']", "#\\u0023teamcity[message text='a']"],
  ['::error::a', ':\\u003aerror::a'],
  ['a\u00a0::stop-commands', 'a\u00a0:\\u003astop-commands'],
  ['::warning file=a::b', ':\\u003awarning file=a::b'],
])('%j is shown as %s', (text, shown) => {
  expect(printable(text)).toBe(shown);
});

const PIECES = [...'#:[ "\\\nav1ه👩🏴\x1b\x7f\u009b\u202e\u2028\u200c\u200d\ufe0f\ud83d\u{e0061}', '##', 'error', '::'];
const texts = fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 20 });
const ACTIVE = /(?!\n)[\p{Cc}\p{Cs}\p{Zl}\p{Bidi_Control}]|##[a-z]*\[|^\s*::error::/mu;

it('escaped text holds nothing active, and is not escaped again', () => {
  fc.assert(
    fc.property(texts, (text) => {
      const shown = printable(text);
      expect(shown).not.toContain('\n');
      expect(shown).not.toMatch(ACTIVE);
      expect(printable(shown)).toBe(shown);
    }),
    { numRuns: 3000 },
  );
});

it('escaped JSON holds nothing active, and parses to the same value', () => {
  fc.assert(
    fc.property(texts, texts, fc.constantFrom(0, 2), (key, text, indent) => {
      const value = { [key]: [text, 1] };
      const json = printableJson(JSON.stringify(value, null, indent));
      expect(json).not.toMatch(ACTIVE);
      expect(JSON.parse(json)).toEqual(value);
    }),
    { numRuns: 3000 },
  );
});

it('clipping leaves no half of an emoji', () => {
  expect([6, 7].map((length) => clip('👩\u200d💻 and more', length))).toEqual(['👩...', '👩...']);
});
