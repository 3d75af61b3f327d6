import { isObject } from '../domain/values/json.js';
import { printable } from '../domain/values/text.js';
import { resolvePlain } from './yaml.js';

// Writes manifests. kubectl takes words such as `no`, `0o14` and `1_000` for other types than YAML libraries do, and
// refuses some of their escapes, so whatever is not plainly a word is quoted here.

const WORD = /^[A-Za-z][\w./@-]*(?::[\w./@-]+)*$/;
const UNPRINTABLE = /[\p{C}\p{Zl}\p{Zp}]/gu;
const WIDTH = 100;

function escapeCharacter(character: string): string {
  const digits = (character.codePointAt(0) ?? 0).toString(16);
  return digits.length > 4 ? `\\U${digits.padStart(8, '0')}` : `\\u${digits.padStart(4, '0')}`;
}

function scalar(value: unknown, isInBrackets = false): string {
  if (typeof value !== 'string') return JSON.stringify(value);
  const isPlain = WORD.test(value) && !(isInBrackets && value.includes(':')) && resolvePlain(value, never) === value;
  return isPlain ? value : `"${value.replace(/["\\]/g, '\\$&').replace(UNPRINTABLE, escapeCharacter)}"`;
}

/** Only a text that starts like a number can be refused, and no word does. */
function never(reason: string): never {
  throw new Error(reason);
}

/** The lists of a rule are short, and people write them on one line. */
const INLINE_KEYS = new Set(['apiGroups', 'resources', 'resourceNames', 'nonResourceURLs', 'verbs']);

function entriesOf(value: object): [string, unknown][] {
  return Object.entries(value).filter(([, entry]) => entry !== undefined);
}

/** The value as it stands on the line of its key or dash, unless it needs lines of its own. */
function onOneLine(value: unknown, key = ''): string | undefined {
  if (isObject(value)) return entriesOf(value).length === 0 ? '{}' : undefined;
  if (!Array.isArray(value)) return scalar(value);
  if (value.length > 0 && !INLINE_KEYS.has(key)) return undefined;
  const text = `[${value.map((entry) => scalar(entry, true)).join(', ')}]`;
  return text.length <= WIDTH ? text : undefined;
}

/** The lines of a map or a list. The first has no indentation, since it may follow a dash. */
function block(value: unknown, indent: string): string {
  const deeper = `${indent}  `;
  const lines = Array.isArray(value)
    ? value.map((entry) => `- ${onOneLine(entry) ?? block(entry, deeper)}`)
    : entriesOf(value as object).map(([key, entry]) => {
        const text = onOneLine(entry, key);
        return `${scalar(key)}:${text === undefined ? `\n${deeper}${block(entry, deeper)}` : ` ${text}`}`;
      });
  return lines.join(`\n${indent}`);
}

export function commentLines(comments: readonly string[]): string {
  return comments.map((comment) => `# ${printable(comment).replace(/[\ufffe\uffff]/g, escapeCharacter)}\n`).join('');
}

export interface CommentedObject {
  /** A line each, above the object. */
  comments: string[];
  object: object;
}

export function yamlText(documents: readonly CommentedObject[]): string {
  return documents.map(({ comments, object }) => `${commentLines(comments)}${block(object, '')}\n`).join('---\n');
}
