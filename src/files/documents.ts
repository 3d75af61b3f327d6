import { type Document, LineCounter } from 'yaml';
import { dig, isObject, parseOrUndefined } from '../domain/values/json.js';
import { describeCount, describeSize, LIMITS } from '../domain/values/limits.js';
import { jsonListParts, type ListParts, type Part, readPlainBlocks, yamlListParts } from './large-lists.js';
import {
  composeTree,
  type Fail,
  offsetOf,
  refuseStrayCharacters,
  SyntaxFault,
  type ValueOptions,
  valueReader,
} from './yaml.js';

interface JsonValue {
  value: unknown;
  start: number;
  end: number;
  /** How many keys the text has. */
  keys: number;
}

/** kubectl looks this far for the brace that makes a file JSON. */
const STARTS_AS_JSON = /^[ \t\n]{0,4095}\{/;

/** A text that is one JSON array, as `jq .items` prints it. */
function wholeJsonArray(text: string): JsonValue | undefined {
  const start = text.search(/[^ \t\n]/);
  const extent = text[start] === '[' ? measureObject(text, start) : undefined;
  const value = extent && parseOrUndefined(text);
  return extent && value !== undefined ? { value, start, ...extent } : undefined;
}

/** The JSON objects at the start of a text, up to the first thing that is none or is nested too deep. */
function leadingJsonValues(text: string): JsonValue[] {
  const values: JsonValue[] = [];
  if (!STARTS_AS_JSON.test(text)) return values;
  const nextObject = /[ \t\n]*(?=\{)/y;
  while (values.length <= LIMITS.objectsInFiles && nextObject.test(text)) {
    const start = nextObject.lastIndex;
    const extent = measureObject(text, start);
    const value = extent && parseOrUndefined(text.slice(start, extent.end));
    if (!extent || value === undefined) break;
    values.push({ value, start, ...extent });
    nextObject.lastIndex = extent.end;
  }
  return values;
}

function measureObject(text: string, start: number): { end: number; keys: number } | undefined {
  let [depth, keys, inString] = [0, 0, false];
  for (let index = start; index < text.length && depth <= LIMITS.nesting; index++) {
    const char = text[index];
    if (char === '"') inString = !inString;
    else if (inString) index += Number(char === '\\');
    else if (char === ':') keys++;
    else if (char === '{' || char === '[') depth++;
    else if ((char === '}' || char === ']') && --depth === 0) return { end: index + 1, keys };
  }
  return undefined;
}

/** False if `JSON.parse` dropped a repeated key, or took what Go would not: a huge number, or half a character. */
function isFaithful(value: unknown, source: string, keys: number): boolean {
  return countKeys(value) === keys && !/\\ud[89a-f]/i.test(source);
}

function countKeys(value: unknown): number {
  if (typeof value === 'number' && !Number.isFinite(value)) return Number.NaN;
  if (typeof value !== 'object' || value === null) return 0;
  const children = Object.values(value);
  return children.reduce((sum: number, child) => sum + countKeys(child), Array.isArray(value) ? 0 : children.length);
}

export interface DocumentOptions extends ValueOptions {
  /** About how many characters of a List are parsed at once. With Infinity, the parser reads everything. It changes no result. */
  batchSize?: number;
  /** Reads each of several Lists that `kubectl get -o yaml >> file` has joined without `---`. kubectl reads the last. */
  splitJoinedLists?: boolean;
  /** A YAML document for which this holds is left out without being parsed. */
  skips?: ((source: string) => boolean) | undefined;
  /** Is told how much of the text has been read, from 0 to 1. */
  onProgress?: ((fraction: number) => void) | undefined;
}

interface ReadDocument {
  value: unknown;
  /** Where the value at a path starts, or the nearest value above it that is written. */
  offsetOf(path: string[]): number;
}

const LEADING_COMMENTS = /^(?:#[ -~]*\n)+/;

const whole = (source: string): Part => ({ source, locate: (offset) => offset });
const failUnplaced: Fail = (_offset, reason) => {
  throw new SyntaxFault('', 0, reason);
};
const itemsOf = (value: unknown): unknown[] | undefined => {
  const items = dig(value, 'items');
  return Array.isArray(items) ? items : undefined;
};

const countIn = (value: unknown): number => (Array.isArray(value) ? value : itemsOf(value))?.length ?? 1;

/** Reads the documents of one file. No syntax tree is kept but the last, since few documents are ever asked for a line. */
class DocumentReader {
  readonly #readValue: ReturnType<typeof valueReader>;
  #last: { part: Part; tree: Document.Parsed } | undefined;

  /** `onBatch` is told the offset, in its document, of each part of a List. */
  constructor(
    private readonly options: DocumentOptions,
    private readonly onBatch: (offset: number) => void,
  ) {
    this.#readValue = valueReader(options);
  }

  #split(source: string, partsOf: typeof yamlListParts): ListParts | undefined {
    const { batchSize = 16_384 } = this.options;
    return source.length > batchSize ? partsOf(source, batchSize) : undefined;
  }

  yaml(source: string, fail: Fail): ReadDocument {
    refuseStrayCharacters(source, fail);
    const parts = this.#split(source, yamlListParts);
    try {
      const list = parts && this.#readList(parts, fail, false);
      if (list) return list;
    } catch (error) {
      // The fault may come from the split, as with an alias to an earlier item. Only the whole document can tell.
      if (!(error instanceof SyntaxFault) || source.length > LIMITS.documentCharacters) throw error;
    }
    const part = whole(source);
    const isForParser =
      source.length > LIMITS.documentCharacters || this.options.batchSize === Number.POSITIVE_INFINITY;
    const value = isForParser ? undefined : this.#plainValueOf(whole(source.replace(LEADING_COMMENTS, '')));
    return value ? { value, offsetOf: (path) => this.#offsetIn(part, path, fail) } : this.#readWhole(part, fail, false);
  }

  /**
   * Uses the value from `JSON.parse` where that is what kubectl would read. The much slower YAML parser is needed only
   * to find a line, or to say where a key is repeated.
   */
  json({ value, keys }: JsonValue, source: string, fail: Fail): ReadDocument {
    const part = whole(source);
    if (!isFaithful(value, source, keys)) {
      const parts = this.#split(source, jsonListParts);
      return (parts && this.#readList(parts, fail, true)) ?? this.#readWhole(part, fail, true);
    }
    let finder: ReadDocument['offsetOf'] | undefined;
    const makeFinder = (): ReadDocument['offsetOf'] => {
      const parts = this.#split(source, jsonListParts);
      const counts = parts?.batches.map((batch) => itemsOf(JSON.parse(batch.source))?.length ?? 0);
      return parts && counts ? this.#finderIn(parts, counts, fail) : (path) => this.#offsetIn(part, path, fail);
    };
    return {
      value,
      offsetOf(path) {
        finder ??= makeFinder();
        return finder(path);
      },
    };
  }

  #readWhole(part: Part, fail: Fail, isJson: boolean): ReadDocument {
    return { value: this.#valueOf(part, fail, isJson), offsetOf: (path) => this.#offsetIn(part, path, fail) };
  }

  /** `undefined` if the parts turn out to be no plain List. */
  #readList(parts: ListParts, fail: Fail, isJson: boolean): ReadDocument | undefined {
    if (parts.head) this.#valueOf(parts.head, fail, isJson);
    const frame = this.#valueOf(parts.frame, fail, isJson);
    if (!isObject(frame) || itemsOf(frame)?.length !== 0) return undefined;
    const lists: unknown[][] = [];
    for (const batch of parts.batches) {
      this.onBatch(batch.locate(0));
      const plain = isJson || batch.source.length > LIMITS.documentCharacters ? undefined : this.#plainValueOf(batch);
      const value = plain ?? this.#valueOf(batch, fail, isJson);
      const items = itemsOf(value);
      if (!items || Object.keys(value ?? {}).length > 1) return undefined;
      lists.push(items);
    }
    const counts = lists.map(({ length }) => length);
    return { value: { ...frame, items: lists.flat() }, offsetOf: this.#finderIn(parts, counts, fail) };
  }

  #plainValueOf({ source }: Part): unknown {
    return readPlainBlocks(source, (entry) => {
      try {
        return this.#valueOf(whole(entry), failUnplaced, false);
      } catch (error) {
        // The parser meets the fault again in the whole batch, where it can say on which line it is.
        if (error instanceof SyntaxFault) return undefined;
        throw error;
      }
    });
  }

  #finderIn(
    { frame, batches, count, offsetOfItem, item }: ListParts,
    counts: number[],
    fail: Fail,
  ): ReadDocument['offsetOf'] {
    const places = batches.flatMap((batch, number) =>
      Array.from({ length: counts[number] ?? 0 }, (_, index) => ({ batch, index })),
    );
    return (path) => {
      const [key, position, ...rest] = path;
      const place = key === 'items' ? places[Number(position)] : undefined;
      if (!place) return this.#offsetIn(frame, path, fail);
      // A review asks for the lines of thousands of items, and parsing a batch for each would take a minute.
      const alone = count === places.length ? item(Number(position)) : undefined;
      // An alias needs the anchors of the items before it.
      if (!alone || /(?<!['"\w])\*[^\s'"]/.test(alone.source))
        return this.#offsetIn(place.batch, ['items', String(place.index), ...rest], fail);
      return (
        (rest.length === 0 ? offsetOfItem(Number(position)) : undefined) ??
        this.#offsetIn(alone, ['items', '0', ...rest], fail)
      );
    };
  }

  #valueOf(part: Part, fail: Fail, isJson: boolean): unknown {
    const failInPart: Fail = (offset, reason) => fail(part.locate(offset), reason);
    return this.#readValue(this.#treeOf(part, fail), { source: part.source, fail: failInPart, isJson });
  }

  /** In a part that is too large for a syntax tree, every value is said to be at its start. */
  #offsetIn(part: Part, path: string[], fail: Fail): number {
    // A document that starts with a plain key needs no syntax tree to say where it starts.
    const first = path.length === 0 ? /^ *[^#\s]/m.exec(part.source) : null;
    if (first && /^[A-Za-z]$/.test(first[0])) return part.locate(first.index);
    return part.locate(part.source.length > LIMITS.documentCharacters ? 0 : offsetOf(this.#treeOf(part, fail), path));
  }

  #treeOf(part: Part, fail: Fail): Document.Parsed {
    if (this.#last?.part === part) return this.#last.tree;
    const failInPart: Fail = (offset, reason) => fail(part.locate(offset), reason);
    if (part.source.length > LIMITS.documentCharacters)
      failInPart(
        0,
        `the document is past the limit of ${describeSize(LIMITS.documentCharacters)}; split it with ---, or export it as a List with kubectl`,
      );
    this.#last = { part, tree: composeTree(part.source, failInPart) };
    return this.#last.tree;
  }

  /** Frees the last syntax tree. The documents keep their reader alive, and a repository has thousands of them. */
  forgetTree(): void {
    this.#last = undefined;
  }
}

const TOO_MANY = `the file is past the limit of ${describeCount(LIMITS.objectsInFiles)} objects; give fewer at a time`;

export interface SourceDocument {
  value: unknown;
  /** Where it stands in the text, without the separators around it. */
  start: number;
  end: number;
  /** The line of the value at a path, or of the nearest value above it that is written in the file. */
  lineOf(path: string[]): number;
}

/**
 * The values that kubectl reads from a text: JSON objects one after the other, or YAML between `---` lines.
 * Where kubectl's reading could differ from ours, this throws a `SyntaxFault` instead.
 */
export function readDocuments(text: string, file: string, options: DocumentOptions = {}): SourceDocument[] {
  const lineAt = lineFinder(text);
  const failFrom =
    (start: number): Fail =>
    (offset, reason) => {
      throw new SyntaxFault(file, lineAt(start + offset), reason);
    };
  let [readUpTo, objects] = [0, 0];
  const reach = (offset: number): void => options.onProgress?.(offset / text.length);
  const reader = new DocumentReader(options, (offset) => reach(readUpTo + offset));
  const placed = ({ value, offsetOf }: ReadDocument, start: number, end: number): SourceDocument => {
    reader.forgetTree();
    objects += countIn(value);
    if (objects > LIMITS.objectsInFiles) failFrom(start)(0, TOO_MANY);
    readUpTo = end;
    reach(end);
    return { value, start, end, lineOf: (path) => lineAt(start + offsetOf(path)) };
  };
  const jsonDocument = (json: JsonValue): SourceDocument =>
    placed(reader.json(json, text.slice(json.start, json.end), failFrom(json.start)), json.start, json.end);
  const yamlDocument = ([start, end]: Span): SourceDocument => {
    // kubectl ends the last line too, which counts in a block scalar.
    const source = text[end - 1] === '\n' ? text.slice(start, end) : `${text.slice(start, end)}\n`;
    return placed(reader.yaml(source, failFrom(start)), start, end);
  };

  const { values, spans, count } = outlineOf(text, options, failFrom(0));
  if (count > LIMITS.objectsInFiles) failFrom(0)(0, TOO_MANY);
  const wanted = spans.filter((span) => !options.skips?.(text.slice(...span)));
  return [...values.map(jsonDocument), ...wanted.map(yamlDocument)];
}

type Span = [start: number, end: number];

/** The documents of a text before any YAML is parsed, and how many objects can be seen in them by then. */
function outlineOf(
  text: string,
  options: DocumentOptions,
  fail: Fail,
): { values: JsonValue[]; spans: Span[]; count: number } {
  const array = wholeJsonArray(text);
  const values = array ? [array] : leadingJsonValues(text);
  if (values.length > LIMITS.objectsInFiles) fail(0, TOO_MANY);
  const jsonEnd = values.at(-1)?.end ?? 0;
  const rest = text.slice(jsonEnd).search(/[^ \t\n]/);
  if (rest >= 0 && values.length > 1)
    fail(jsonEnd + rest, 'not valid JSON; after two JSON objects, kubectl expects more of them');
  const yamlStart = values.length > 0 ? jsonEnd + (/^[ \t]*\n?/.exec(text.slice(jsonEnd))?.[0].length ?? 0) : 0;
  const separated = rest < 0 ? [] : splitAtSeparators(text, yamlStart, fail);
  const spans = options.splitJoinedLists ? separated.flatMap((span) => splitAfterLists(text, span)) : separated;
  const counts = [
    ...values.map(({ value }) => countIn(value)),
    ...spans.map((span) => countInYaml(text.slice(...span))),
  ];
  return { values, spans, count: counts.reduce((sum, count) => sum + count, 0) };
}

/** The items of a block list, whether it is a List's or the whole document. Any other document counts as one. */
function countInYaml(source: string): number {
  const isBareList = /^[^#\n]/m.exec(source)?.[0] === '-';
  return yamlListParts(isBareList ? `items:\n${source}` : source, Number.POSITIVE_INFINITY)?.count ?? 1;
}

/** How many objects a text has, as far as that shows without parsing YAML. It is 0 for a text that is refused. */
export function countObjects(text: string, options: DocumentOptions): number {
  try {
    const { count } = outlineOf(text, options, failUnplaced);
    return count > LIMITS.objectsInFiles ? 0 : count;
  } catch (error) {
    if (error instanceof SyntaxFault) return 0;
    throw error;
  }
}

/** kubectl splits the text before any parser sees it, so even a `---` inside quotes ends a document. */
function splitAtSeparators(text: string, from: number, fail: Fail): Span[] {
  const spans: Span[] = [];
  let start = from;
  // Files that were joined with `cat` have a byte-order mark at the start of each part. kubectl skips that, except
  // behind a separator that ends no document, which it hands on to the parser.
  let isHandedOn = false;
  const add = (end: number): void => void spans.push([start + Number(text[start] === '\uFEFF' && !isHandedOn), end]);
  for (const { 0: line, 1: rest = '', index } of text.slice(from).matchAll(/(?<![^\n])---([^\n]*)\n?/g)) {
    if (!/^(?:[ \t]+#[\t\x20-\x7e\xa0-\u2027\u202a-\ufffd]*|[ \t]*)$/.test(rest))
      fail(from + index, 'only a comment may follow --- on its line; move the rest to the next line');
    if (spans.length > LIMITS.objectsInFiles) fail(from + index, TOO_MANY);
    add(from + index);
    isHandedOn = from + index === start && !isHandedOn;
    start = from + index + line.length;
  }
  add(text.length);
  return spans.filter(([first, end]) => first < end);
}

/** kubectl sorts keys, so the YAML that it prints starts with `apiVersion`, and a List ends with `kind` and `metadata`. */
const JOINED_LISTS = /^kind: \w*List\nmetadata:.*\n(?: .*\n){0,5}\n*(?=apiVersion: .*\n(?:items:|kind: ))/gm;

function splitAfterLists(text: string, [start, end]: Span): Span[] {
  const spans: Span[] = [];
  let from = start;
  for (const { 0: listEnd, index } of text.slice(start, end).matchAll(JOINED_LISTS)) {
    // A List that starts with its kind has its items still to come.
    if (!/^items:/m.test(text.slice(from, start + index))) break;
    const joint = start + index + listEnd.length;
    spans.push([from, joint]);
    from = joint;
  }
  return [...spans, [from, end]];
}

/** Most files have no fault, so their lines are counted only when one is asked for. */
function lineFinder(text: string): (offset: number) => number {
  const lines = new LineCounter();
  return (offset) => {
    if (lines.lineStarts.length === 0) {
      lines.addNewLine(0);
      for (const { index } of text.matchAll(/\n(?!$)/g)) lines.addNewLine(index + 1);
    }
    return lines.linePos(offset).line;
  };
}
