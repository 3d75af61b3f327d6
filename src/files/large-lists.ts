import { isObject } from '../domain/values/json.js';
import { resolvePlain } from './yaml.js';

// A syntax tree takes about a hundred times the memory of its text, so a List is parsed a few items at a time.

/** A small document that stands for a stretch of a large one. */
export interface Part {
  source: string;
  /** From an offset in `source` to the offset in the whole document. */
  locate(offset: number): number;
}

export interface ListParts {
  /** The document with an empty `items`. */
  frame: Part;
  /** Documents that have only `items`, in order. */
  batches: Part[];
  /** How many items all batches have. */
  count: number;
  /** Where the value of an item starts, if that can be told without parsing. */
  offsetOfItem(index: number): number | undefined;
  /** A document that has only this item. */
  item(index: number): Part;
  /** For YAML, the text before `items`. Unless it can be read alone, `items` may be inside quotes or brackets. */
  head?: Part;
}

/** `starts` are those of the items, and `end` is where the last one ends. */
function partsOf(
  source: string,
  { starts, end, batchSize }: { starts: number[]; end: number; batchSize: number },
  frame: { cut: number; filler: string },
  wrap: { before: string; after(items: string): string },
): ListParts {
  const between = (start: number, next: number): Part => ({
    source: wrap.before + wrap.after(source.slice(start, next)),
    locate: (offset) => start + Math.max(0, offset - wrap.before.length),
  });
  const batches: Part[] = [];
  let [from = end] = starts;
  for (const next of [...starts.slice(1), end]) {
    if (next - from < batchSize && next !== end) continue;
    batches.push(between(from, next));
    from = next;
  }
  const { cut, filler } = frame;
  const locate = (offset: number): number =>
    offset < cut + filler.length ? Math.min(offset, cut) : offset - cut - filler.length + end;
  const offsetOfItem = (index: number): number | undefined => {
    const beforeValue = /\s*(?:- +)?(?=[A-Za-z{])/y;
    beforeValue.lastIndex = starts[index] ?? source.length;
    return beforeValue.test(source) ? beforeValue.lastIndex : undefined;
  };
  return {
    offsetOfItem,
    item: (index) => between(starts[index] ?? end, starts[index + 1] ?? end),
    frame: { source: source.slice(0, cut) + filler + source.slice(end), locate },
    batches,
    count: starts.length,
  };
}

/** `undefined` unless `items` is a block list at the top, as kubectl writes it. */
export function yamlListParts(source: string, batchSize: number): ListParts | undefined {
  const found = /^items:\n(?=( *)-[ \n])/m.exec(source);
  if (!found) return undefined;
  const first = found.index + found[0].length;
  const boundary = new RegExp(`\\n(?:(${found[1]}-[ \\n])|[^ #\\n-])`, 'g');
  const starts = [first];
  let end = source.length;
  boundary.lastIndex = first;
  for (let line = boundary.exec(source); line; line = boundary.exec(source)) {
    if (line[1] === undefined) {
      end = line.index + 1;
      break;
    }
    starts.push(line.index + 1);
    boundary.lastIndex = line.index + 1;
  }
  const [head, tail] = [source.slice(0, found.index), source.slice(end)];
  // An alias could mean an anchor among the items, and a merge could replace them.
  if (!/^([A-Za-z]|$)/.test(tail) || /[*]|<</.test(head + tail)) return undefined;
  const frame = { cut: first - 1, filler: ' []\n' };
  const parts = partsOf(source, { starts, end, batchSize }, frame, { before: 'items:\n', after: (items) => items });
  return { ...parts, head: { source: head, locate: (offset) => offset } };
}

/** `source` is a valid JSON object. `undefined` unless it has a list of `items`. */
export function jsonListParts(source: string, batchSize: number): ListParts | undefined {
  const starts: number[] = [];
  const opening = /"items"\s*:\s*\[/y;
  let depth = 0;
  for (let index = 0; index < source.length; index++) {
    const char = source[index];
    if (char === '"') {
      opening.lastIndex = index;
      if (depth === 1 && starts.length === 0 && opening.test(source)) starts.push(opening.lastIndex);
      for (index++; source[index] !== '"'; index++) if (source[index] === '\\') index++;
    } else if (char === '{' || char === '[') depth++;
    else if (char === ',' && depth === 2 && starts.length > 0) starts.push(index + 1);
    else if ((char === '}' || char === ']') && --depth === 1 && starts[0] !== undefined) {
      const wrap = {
        before: '{"items":[',
        after: (items: string) => `${items.endsWith(',') ? items.slice(0, -1) : items}]}`,
      };
      return partsOf(source, { starts, end: index, batchSize }, { cut: starts[0], filler: '' }, wrap);
    }
  }
  return undefined;
}

// The parser takes about a second for each megabyte. Exports and imported manifests are large, and nearly all their
// lines are `key: word` or `- word`, which can mean only one thing. This reads those, and leaves all else to the parser.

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
