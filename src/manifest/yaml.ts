import {
  Composer,
  type CST,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  type Node,
  Parser,
  type YAMLError,
  type YAMLMap,
} from 'yaml';
import { InputError } from '../domain/input-error.js';
import { isObject } from '../domain/json.js';
import { LIMITS } from '../domain/limits.js';
import { printable, quote } from '../domain/text.js';
import { resolvePlain } from './scalars.js';

export interface YamlDocument {
  tree: Document.Parsed;
  value: unknown;
  /** The line of the value at a path, or of the nearest value above it that is written in the file. */
  lineOf(path: string[]): number;
}

interface Converted {
  value: unknown;
  size: number;
  depth: number;
}

const TOO_DEEP = `the document is nested past the limit of ${LIMITS.nesting} levels`;

/** Reads YAML, and JSON as a part of it, into the values that kubectl would send. */
export function readYaml(text: string, file: string): YamlDocument[] {
  const lines = new LineCounter();
  const fail = (offset: number, message: string): never => {
    throw new InputError(`${file}:${lines.linePos(offset).line}: ${message}`);
  };
  const convert = converter(fail);
  // Every scalar stays text until `resolvePlain` has seen it. The library's check for repeated keys is quadratic.
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false });
  return Array.from(composer.compose(tokens(text, lines, fail)), (tree) => {
    const [error] = tree.errors;
    if (error) fail(error.pos[0], `not valid YAML or JSON: ${causeOf(error, text)}`);
    return { tree, value: convert(tree.contents), lineOf: (path) => lines.linePos(offsetOf(tree.contents, path)).line };
  });
}

/** The parser's words say little about what pasting from a web page leaves behind. */
function causeOf({ message, pos }: YAMLError, text: string): string {
  if (text.startsWith('```', pos[0])) return 'remove the Markdown fence';
  if (text.slice(...pos).includes('\u00a0')) return 'there is a no-break space; replace it by a plain one';
  return printable(message.split('\n')[0] ?? '');
}

type Fail = (offset: number, message: string) => never;

/** The composer recurses, so depth is stopped before it starts. */
function* tokens(text: string, lines: LineCounter, fail: Fail): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > LIMITS.nesting + 2) fail(parser.offset, TOO_DEEP);
  }
  yield* parser.end();
}

function converter(fail: Fail): (root: unknown) => unknown {
  const anchors = new Map<string, Converted>();
  let expanded = 0;
  const failAt = (node: unknown, message: string): never => fail(startOf(node) ?? 0, message);

  const convert = (node: unknown): Converted => {
    if (!isNode(node)) return { value: null, size: 1, depth: 0 };
    if (isAlias(node)) {
      const target =
        anchors.get(node.source) ?? failAt(node, `the alias ${quote(node.source)} has no anchor before it`);
      expanded += target.size;
      return expanded > LIMITS.aliasExpansion
        ? failAt(node, 'the aliases expand past the limit of 1,000,000 values')
        : target;
    }
    const converted = convertValue(node);
    if (converted.depth > LIMITS.nesting) failAt(node, TOO_DEEP);
    if (node.anchor) anchors.set(node.anchor, converted);
    return converted;
  };

  const convertValue = (node: Node): Converted => {
    if (isScalar(node)) {
      const text = node.source ?? '';
      const isPlain = node.tag ? /:(bool|int|float|null)$/.test(node.tag) : (node.type ?? 'PLAIN') === 'PLAIN';
      const value = node.tag?.endsWith(':binary')
        ? Buffer.from(text, 'base64').toString()
        : isPlain
          ? resolvePlain(text)
          : text;
      return { value, size: 1 + Math.floor(text.length / 64), depth: 0 };
    }
    const whole: Converted = { value: undefined, size: 1, depth: 1 };
    const child = (part: unknown): unknown => {
      const { value, size, depth } = convert(part);
      whole.size += size;
      whole.depth = Math.max(whole.depth, depth + 1);
      return value;
    };
    whole.value = isSeq(node) ? node.items.map(child) : convertMap(node as YAMLMap, child);
    return whole;
  };

  const convertMap = ({ items }: YAMLMap, child: (part: unknown) => unknown): unknown => {
    const entries = new Map<string, unknown>();
    const written = new Set<string>();
    for (const { key: keyNode, value: valueNode } of items) {
      const [key, value] = [child(keyNode), child(valueNode)];
      if (typeof key === 'object') failAt(keyNode, 'a key must be text; if this is a template, render it first');
      if (key === '<<' && isScalar(keyNode) && keyNode.type === 'PLAIN') {
        // As in go-yaml: the first map of a list wins, and a merge overrides the keys that stand before it.
        for (const source of [value].flat().reverse()) {
          for (const entry of Object.entries(isObject(source) ? source : failAt(keyNode, '<< can only merge maps')))
            entries.set(...entry);
        }
        continue;
      }
      if (written.has(String(key)))
        failAt(keyNode, `the key ${quote(String(key))} is repeated; remove one, or put --- between two objects`);
      written.add(String(key));
      entries.set(String(key), value);
    }
    return Object.fromEntries(entries);
  };

  return (root) => {
    anchors.clear();
    return convert(root).value;
  };
}

function startOf(node: unknown): number | undefined {
  return isNode(node) ? node.range?.[0] : undefined;
}

function offsetOf(root: unknown, path: string[]): number {
  let node = root;
  let offset = startOf(root) ?? 0;
  for (const segment of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.source === segment) : undefined;
    node = isSeq(node) ? node.items[Number(segment)] : pair?.value;
    const start = startOf(pair ? pair.key : node);
    if (start === undefined) break;
    offset = start;
  }
  return offset;
}
