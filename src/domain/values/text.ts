import editDistance from 'damerau-levenshtein';

const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

/** Escapes what could end a line, steer a terminal or reorder the text around it. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (char) => `\\u${(char.codePointAt(0) ?? 0).toString(16).padStart(4, '0')}`);
}

export function clip(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length - 3)}...`;
}

/** A user's text, fit to stand inside a one-line message. */
export function quote(text: string, length = 80): string {
  return `"${printable(clip(text, length))}"`;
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
