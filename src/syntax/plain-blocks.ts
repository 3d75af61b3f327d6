import { isObject } from '../domain/values/json.js';
import { resolvePlain } from './scalars.js';

// The parser takes about a second for each megabyte. An export of a hub is large, and nearly all of it is lines of
// `key: word` and `- word`, whose meaning is not in doubt. This reads those, and leaves all else to the parser.

const KEY = /^([A-Za-z](?:[\w./-]|:(?=\w)){0,400}):(?: (?=\S)|$)/;
const WORDS = /^[\w/](?:[\w./,()=@+-]|:(?=[\w/])| (?=[\w(])){0,1000}$/;
const QUOTED = /^"[\w .:/+-]*"$/;
const DEEPEST = 30;

class NotPlain extends Error {}
const giveUp = (): never => {
  throw new NotPlain();
};

/**
 * The value of a block map, as the parser would give it, or `undefined` if only the parser can tell.
 * `parse` reads a document of one entry whose scalar is not simple, and gives `undefined` for one with a fault.
 */
export function readPlainBlocks(source: string, parse: (source: string) => unknown): unknown {
  if (!source.endsWith('\n')) return undefined;
  const lines = source.slice(0, -1).split('\n');
  /** Of a blank line, more than any other, so that it goes to the parser with the scalar before it. */
  const indents = lines.map((line) => {
    const indent = line.search(/[^ ]/);
    return indent < 0 ? Number.POSITIVE_INFINITY : indent;
  });
  let row = 0;
  const indentAt = (index: number): number => indents[index] ?? -1;
  const textFrom = (column: number): string => lines[row]?.slice(column) ?? '';
  const isListItem = (column: number): boolean => lines[row]?.startsWith('- ', column) ?? false;

  /** `column` is that of the key or the dash, and `text` is what follows it on its line. */
  const scalar = (column: number, text: string): unknown => {
    const first = row++;
    while (indentAt(row) > column) row++;
    if (row === first + 1) {
      if (WORDS.test(text)) return resolvePlain(text, giveUp);
      if (QUOTED.test(text)) return text.slice(1, -1);
      if (text === '[]' || text === '{}') return text === '[]' ? [] : {};
    }
    const entry = [' '.repeat(column) + lines[first]?.slice(column), ...lines.slice(first + 1, row), ''];
    const parsed = parse(entry.join('\n'));
    const values = Array.isArray(parsed) || isObject(parsed) ? Object.values(parsed) : [];
    return values.length === 1 && typeof values[0] === 'string' ? values[0] : giveUp();
  };

  const list = (column: number, depth: number): unknown[] => {
    const items: unknown[] = [];
    do {
      const text = textFrom(column + 2);
      items.push(KEY.test(text) ? map(column + 2, depth + 1) : scalar(column, text));
    } while (indentAt(row) === column && isListItem(column));
    return items;
  };

  const nested = (parentColumn: number, depth: number): unknown => {
    const column = indentAt(++row);
    if (column >= parentColumn && isListItem(column)) return list(column, depth);
    return column > parentColumn ? map(column, depth) : null;
  };

  const map = (column: number, depth: number): Record<string, unknown> => {
    if (depth > DEEPEST) giveUp();
    const entries: Record<string, unknown> = {};
    do {
      const line = textFrom(column);
      const [head = '', key = ''] = KEY.exec(line) ?? giveUp();
      if (Object.hasOwn(entries, key) || resolvePlain(key, giveUp) !== key) giveUp();
      entries[key] = head === line ? nested(column, depth + 1) : scalar(column, line.slice(head.length));
    } while (indentAt(row) === column);
    return indentAt(row) < column ? entries : giveUp();
  };

  try {
    return map(0, 0);
  } catch (error) {
    if (error instanceof NotPlain) return undefined;
    throw error;
  }
}
