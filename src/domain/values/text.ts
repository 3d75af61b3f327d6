import editDistance from 'damerau-levenshtein';

/** Controls, and characters that are not drawn: they could end a line, steer a terminal, or reorder or hide text. */
const INVISIBLE = String.raw`[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]`;

/** GitHub Actions, Azure Pipelines and TeamCity obey `##[error]`, `##vso[...]` and `##teamcity[...]` anywhere in a line. */
const HASH_COMMAND = String.raw`(?<=#)#(?=[A-Za-z]*\[)`;
/** GitHub Actions obeys `::error::` at the start of a line, where any word may come to stand. An ARN's `::` starts no word. */
const COLON_COMMAND = String.raw`(?<=(?<!\S):):(?=[A-Za-z][\w-]*(?:::|\s|$))`;

/** A letter or mark of a script that joins or stacks its letters, such as Arabic or Sinhala: any but those named here. */
const SHAPED = String.raw`(?![\p{scx=Latin}\p{scx=Greek}\p{scx=Cyrillic}\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{scx=Hangul}\p{scx=Common}\p{scx=Inherited}]|${INVISIBLE})[\p{L}\p{M}]`;
const UNSPACED = String.raw`(?=${SHAPED})[\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]`;
const FLAG_TAG = String.raw`[\u{e0030}-\u{e0039}\u{e0061}-\u{e007a}]`;

/** Where an invisible character is ordinary spelling. None of these can stand between ASCII characters alone. */
const SPELLING = [
  // Joiners choose the form of a letter next to them.
  String.raw`(?<=${SHAPED})[\u200c\u200d]|[\u200c\u200d](?=${SHAPED})`,
  // The grapheme joiner orders Hebrew's marks, and Mongolian has a vowel separator.
  String.raw`(?<=${SHAPED})[\u034f\u180e]`,
  // Scripts without spaces mark the end of a word.
  String.raw`(?<=${UNSPACED})\u200b(?=${UNSPACED})`,
  // A variation selector chooses a glyph, or makes a keycap.
  String.raw`(?<=${SHAPED}|(?!\p{ASCII})[\p{sc=Han}\p{S}\p{Emoji}])\p{Variation_Selector}|(?<=[\d#*])\ufe0f(?=\u20e3)`,
  // A joiner makes one emoji of two.
  String.raw`(?<=\p{Extended_Pictographic}[\ufe0f\p{Emoji_Modifier}]?)\u200d(?=\p{Extended_Pictographic})`,
  // Tags after a black flag spell the code of a region, such as Scotland.
  String.raw`(?<=(?=\u{1f3f4}${FLAG_TAG}{3,6}\u{e007f})\u{1f3f4}${FLAG_TAG}{0,6})(?:${FLAG_TAG}|\u{e007f})`,
].join('|');

let patterns: { suspect: RegExp; spelling: RegExp } | undefined;

/** Replaces invisible characters that are no spelling, and one character of each command to a CI runner. */
function escapeWith(text: string, escapeOf: (char: string) => string): string {
  // Most runs meet nothing but ASCII, and Unicode's tables take milliseconds to load.
  patterns ??= {
    suspect: new RegExp(`${INVISIBLE}|${HASH_COMMAND}|${COLON_COMMAND}`, 'gu'),
    spelling: new RegExp(SPELLING, 'uy'),
  };
  const { suspect, spelling } = patterns;
  return text.replace(suspect, (char, offset: number) => {
    spelling.lastIndex = offset;
    return spelling.test(text) ? char : escapeOf(char);
  });
}

const escapeCode = (code = 0): string => `\\u${code.toString(16).padStart(4, '0')}`;

/** Escapes what could end a line, steer a terminal or a CI runner, reorder text, or make two names look alike. */
export function printable(text: string): string {
  return /[^ -~]|##|::/.test(text) ? escapeWith(text, (char) => escapeCode(char.codePointAt(0))) : text;
}

/** Does the same to the output of `JSON.stringify`, which still parses to the same value. */
export function printableJson(json: string): string {
  // No line of JSON starts inside a string, so `::` needs no test.
  if (!/[^\n -~]/.test(json) && !json.includes('##')) return json;
  return json.replace(/"[^\n]*"/g, (strings) =>
    /[^ -~]|##/.test(strings)
      ? escapeWith(strings, (char) => char.replace(/./gs, (unit) => escapeCode(unit.charCodeAt(0))))
      : strings,
  );
}

export function clip(text: string, length: number): string {
  if (text.length <= length) return text;
  // Half of an emoji would be shown as an escape.
  return `${text.slice(0, length - 3).replace(/\u200d?[\ud800-\udbff]?$/, '')}...`;
}

/** A user's text, fit to stand inside a one-line message. */
export function quote(text: string, length = 80): string {
  return `"${printable(clip(text, length))}"`;
}

/** A text as one word of a POSIX shell's command. */
export function shellWord(text: string): string {
  return /^[\w./@:=-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export function isBlank(text: string | undefined): boolean {
  return text === undefined || text.trim() === '';
}

/** `a, b, c and 2 more` */
export function listNames(names: readonly string[], most = 10): string {
  const shown = names.slice(0, most).map((name) => printable(clip(name, 253)));
  return names.length > most ? `${shown.join(', ')} and ${names.length - most} more` : shown.join(', ');
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Code-point order, which is the same on every machine. */
export function compareText(left: string, right: string): number {
  return left < right ? -1 : Number(left > right);
}

/** The choice that a word is most likely a misspelling of. Swapping two neighbouring letters is one edit. */
export function suggest(typed: string, choices: readonly string[]): string | undefined {
  // Full-width letters look like the real ones, and would otherwise be far from every choice.
  const word = typed.normalize('NFKC');
  const tolerance = word.length > 5 ? 2 : 1;
  return choices
    .filter((choice) => Math.abs(choice.length - word.length) <= tolerance)
    .map((choice) => ({ choice, edits: editDistance(word.toLowerCase(), choice.toLowerCase()).steps }))
    .filter(({ edits }) => edits <= tolerance)
    .sort((left, right) => left.edits - right.edits)[0]?.choice;
}
