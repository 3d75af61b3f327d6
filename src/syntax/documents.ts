import { LineCounter } from 'yaml';
import { dig } from '../domain/values/json.js';
import { describeCount, LIMITS } from '../domain/values/limits.js';
import { type DocumentOptions, DocumentReader, type ReadDocument } from './document-reader.js';
import { type JsonValue, leadingJsonValues } from './json-stream.js';
import { type Fail, SyntaxFault } from './syntax-fault.js';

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
    const items = Array.isArray(value) ? value : dig(value, 'items');
    objects += Array.isArray(items) ? items.length : 1;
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

  const values = leadingJsonValues(text);
  if (values.length > LIMITS.objectsInFiles) failFrom(0)(0, TOO_MANY);
  const jsonEnd = values.at(-1)?.end ?? 0;
  const rest = text.slice(jsonEnd).search(/[^ \t\n]/);
  if (rest < 0) return values.map(jsonDocument);
  if (values.length > 1)
    failFrom(jsonEnd)(rest, 'not valid JSON; after two JSON objects, kubectl expects more of them');
  const yamlStart = values.length > 0 ? jsonEnd + (/^[ \t]*\n?/.exec(text.slice(jsonEnd))?.[0].length ?? 0) : 0;
  return [...values.map(jsonDocument), ...splitAtSeparators(text, yamlStart, failFrom(0)).map(yamlDocument)];
}

type Span = [start: number, end: number];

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
