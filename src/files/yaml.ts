import { isUtf8 } from 'node:buffer';
import {
  Composer,
  CST,
  type Document,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  type Node,
  Parser,
  type Scalar,
  type YAMLError,
  type YAMLMap,
} from 'yaml';
import { InputError } from '../domain/values/fault.js';
import { isObject } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { printable, quote } from '../domain/values/text.js';

/** Text that cannot be read as kubectl would read it. */
export class SyntaxFault extends InputError {
  constructor(
    readonly file: string,
    readonly line: number,
    readonly reason: string,
  ) {
    super(`${file}:${line}: ${reason}`);
  }
}

/** Refuses the text, at an offset into the part that is being read. */
export type Fail = (offset: number, reason: string) => never;

/** YAML 1.1 ends a line at these, where editors and review tools show none. Text behind one can hide in a comment. */
const LINE_BREAKS: Record<string, string> = {
  '\u0085': 'NEXT LINE',
  '\u2028': 'LINE SEPARATOR',
  '\u2029': 'PARAGRAPH SEPARATOR',
};

const STRAY = /[^\t\n\x20-\x7e\xa0-\u2027\u202a-\ufffd]|^\uFEFF/m;

/** Refuses the characters that kubectl refuses in YAML, or reads otherwise than a person would. */
export function refuseStrayCharacters(source: string, fail: Fail): void {
  const offset = source.search(STRAY);
  const char = source[offset];
  if (char === undefined) return;
  const code = `U+${char.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;
  if (char === '\uFEFF') fail(offset, `there is a byte-order mark (${code}) in the middle of a document; remove it`);
  const name = LINE_BREAKS[char];
  if (name) fail(offset, `kubectl takes the invisible character ${code} ${name} for the end of a line; remove it`);
  fail(offset, `the control character ${code} is not allowed in YAML; remove it`);
}

const TOO_DEEP = `the document is nested past the limit of ${LIMITS.nesting} levels`;

/** The syntax tree of one document. Every scalar in it is still text. */
export function composeTree(source: string, fail: Fail): Document.Parsed {
  // The library's check for repeated keys is quadratic.
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false, resolveKnownTags: false });
  const [first, ...others] = composer.compose(tokens(source, fail), true, source.length);
  if (!first) return fail(0, 'not valid YAML or JSON');
  const [error] = first.errors;
  if (error) fail(error.pos[0], `not valid YAML or JSON: ${causeOf(error, source)}`);
  if (/^\.\.\./m.test(source) && !/^ *[^#.\s]/m.test(source)) fail(0, 'this "..." ends no document; remove it');
  const ignored = others.find(({ contents }) => contents && contents.range[1] > contents.range[0]);
  if (ignored) fail(ignored.range[0], 'kubectl ignores what follows "..." up to the next ---; put --- before this');
  return first;
}

/** Explains a syntax error. The parser's own message does not name what pasting from a web page leaves behind. */
function causeOf({ message, pos }: YAMLError, text: string): string {
  if (text.startsWith('```', pos[0])) return 'remove the Markdown fence';
  if (text.slice(...pos).includes('\u00a0')) return 'there is a no-break space; replace it by a plain one';
  if (/^\s*\/[/*]/.test(text.slice(text.lastIndexOf('\n', pos[0]) + 1))) return 'JSON has no comments; remove this one';
  if (/^%[A-Z]/m.test(text)) return 'kubectl takes no directive such as %YAML; remove it';
  return printable(message.split('\n')[0] ?? '');
}

/** The tokens of a document. Nesting is limited here, because the composer that reads them is recursive. */
function* tokens(source: string, fail: Fail): Generator<CST.Token> {
  const parser = new Parser();
  let previous = '\n';
  for (const lexeme of lex(source)) {
    const indents = /^(\n|-|\?| +)$/.test(previous);
    if (indents && /^ *\t\s*$/.test(lexeme) && !parser.stack.some(({ type }) => type === 'flow-collection'))
      fail(parser.offset, 'Tabs cannot indent YAML, not even an empty line; use spaces');
    const isProperty = /^[&!]/.test(lexeme) && previous !== CST.SCALAR;
    if (isProperty && !/^(&[\w-]+|!![a-z]+)[ \t\n,\]}]$/.test(lexeme + source[parser.offset + lexeme.length]))
      fail(
        parser.offset,
        `${quote(lexeme, 40)} is not an anchor or a tag that is safe to read; if it is text, put it in quotes`,
      );
    if (lexeme !== CST.DOCUMENT) previous = lexeme;
    yield* parser.next(lexeme);
    if (parser.stack.length > LIMITS.nesting + 2) fail(parser.offset, TOO_DEEP);
  }
  yield* parser.end();
}

const UNINDENTED_STEPS = ['parseFlowCollection', 'parseQuotedScalar'] as const;
type LexerInternals = { indentNext: number } & Record<
  (typeof UNINDENTED_STEPS)[number],
  (this: LexerInternals) => Generator<string, unknown>
>;

/**
 * kubectl lets the lines inside brackets and quotes have any indentation, and YAML 1.2 does not. The library has no
 * option for that, so this reaches into its lexer, and package.json pins its version.
 */
class LenientLexer extends Lexer {}
for (const name of UNINDENTED_STEPS) {
  const internals = LenientLexer.prototype as unknown as LexerInternals;
  const step = internals[name];
  internals[name] = function* () {
    const required = this.indentNext;
    this.indentNext = 0;
    const next = yield* step.call(this);
    this.indentNext = required;
    return next;
  };
}

export function lex(source: string): Iterable<string> {
  return new LenientLexer().lex(source);
}

function startOf(node: unknown): number | undefined {
  return isNode(node) ? node.range?.[0] : undefined;
}

/** Where the value at a path starts, or the nearest value above it that is written. */
export function offsetOf({ contents }: Document.Parsed, path: string[]): number {
  let node: unknown = contents;
  let offset = startOf(node) ?? 0;
  for (const segment of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.source === segment) : undefined;
    node = isSeq(node) ? node.items[Number(segment)] : pair?.value;
    const start = startOf(pair ? pair.key : node);
    if (start === undefined) break;
    offset = start;
  }
  return offset;
}

// From the syntax tree to the values that kubectl would send.

const TRUE = /^(y|Y|yes|Yes|YES|on|On|ON|true|True|TRUE)$/;
const FALSE = /^(n|N|no|No|NO|off|Off|OFF|false|False|FALSE)$/;
const NULL = /^(|~|null|Null|NULL)$/;
const NOT_FINITE = /^([-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN))$/;
const PREFIXED_INTEGER = /^([-+]?)(0[xX][0-9a-fA-F]+|0[bB][01]+|0[oO]?[0-7]+)$/;
const DECIMAL = /^[-+]?(\.\d+|\d+(\.\d*)?)([eE][-+]?\d+)?$/;
const CORE_TAG = 'tag:yaml.org,2002:';

type Refuse = (reason: string) => never;

/**
 * An unquoted scalar as kubectl reads it. That is YAML 1.1 as go-yaml has it, which no schema of the `yaml` package
 * is: `yes` is a boolean and `010` is eight, but a date, `12:30` and `e1` stay text.
 */
export function resolvePlain(text: string, refuse: Refuse): unknown {
  if (NULL.test(text)) return null;
  if (TRUE.test(text) || FALSE.test(text)) return TRUE.test(text);
  if (!/^[-+.\d]/.test(text)) return text;
  const unclear = (): never => refuse(`kubectl may take ${quote(text)} for a number; put it in quotes`);
  const digits = text.replaceAll('_', '');
  if (NOT_FINITE.test(text) || /^0b[-+][01]+$/.test(digits)) unclear();
  const [, sign, magnitude] = PREFIXED_INTEGER.exec(digits) ?? [];
  if (magnitude) {
    const value = Number(magnitude.replace(/^0(?=\d)/, '0o'));
    return Number.isSafeInteger(value) ? (sign === '-' ? -value : value) : unclear();
  }
  if (!DECIMAL.test(digits) || !Number.isFinite(Number(digits))) return text;
  return text.startsWith('.') && digits !== text ? unclear() : Number(digits);
}

const TAGGED_TYPES: Record<string, (value: unknown, text: string) => boolean> = {
  bool: (value) => typeof value === 'boolean',
  int: (value, text) => Number.isSafeInteger(value) && /^[-+]?(0|[1-9]\d*)$/.test(text),
  float: (value) => typeof value === 'number',
  null: (value) => value === null,
};

function resolveTagged(text: string, tag: string, refuse: Refuse): unknown {
  const type = tag.slice(CORE_TAG.length);
  if (type === 'str') return text;
  if (type === 'binary') {
    const bytes = Buffer.from(text, 'base64');
    if (bytes.toString('base64') === text.replaceAll('\n', '') && isUtf8(bytes)) return bytes.toString();
  } else if (Object.hasOwn(TAGGED_TYPES, type)) {
    const value = resolvePlain(text, refuse);
    if (TAGGED_TYPES[type]?.(value, text)) return value;
  }
  return refuse(`${quote(text, 40)} cannot be read with the tag !!${type}; remove the tag`);
}

interface ScalarContext {
  source: string;
  isJson: boolean;
  /** The scalar is between brackets. */
  inFlow: boolean;
  /** The whole document is between brackets. */
  isAllFlow: boolean;
  fail: Refuse;
}

function scalarValue(
  { source: text = '', tag, type = 'PLAIN', range }: Scalar,
  { source, inFlow, isJson, isAllFlow, fail }: ScalarContext,
): unknown {
  const [start = 0, end = 0] = range ?? [];
  if (type === 'QUOTE_DOUBLE') {
    if (isJson) return Buffer.from(text).toString();
    for (const [sequence] of source.slice(start, end).matchAll(/\\(?:(?:u|U0000)d[89a-f]|\n[ \t]*\n|.)/gi)) {
      if (sequence[1] === '\n') fail('a line that ends in a backslash must not be followed by an empty one');
      if (sequence.length > 2 || sequence === '\\/')
        fail(`kubectl cannot read the escape ${sequence} in YAML; write the character itself`);
    }
  }
  // Inside brackets, go-yaml ends a word at "?", and takes ":" for a part of the word unless a space follows it.
  if (type === 'PLAIN' && inFlow && (/^:|\?/.test(text) || /^:\S/.test(source.slice(end, end + 2))))
    fail(`between brackets, kubectl reads ${quote(source.slice(start, end + 1), 40)} in its own way; put it in quotes`);
  if (type === 'PLAIN' && !isAllFlow && isContinuedByTab(source, start, end))
    fail('Tabs cannot indent the line after an unquoted word; use spaces');
  if (isJson && Math.abs(Number(text)) === Number.POSITIVE_INFINITY) fail('the number is too large');
  if (tag) return resolveTagged(text, tag, fail);
  return type === 'PLAIN' ? resolvePlain(text, fail) : text;
}

function isContinuedByTab(source: string, start: number, end: number): boolean {
  let next = end;
  while (/[ \t\n]/.test(source[next] ?? '')) next++;
  return end > start && /\n *\t/.test(source.slice(start, next));
}

export const RENDER_FIRST = '; if this is a template, render it first';
/** YAML reads a template's `{{ name }}` as a map whose key is a map. */
export const KEY_IS_NOT_TEXT = `a key must be text${RENDER_FIRST}`;

/** JSON has only text as keys, so kubectl writes the others out again: `010` as "8", and a fraction in its own way. */
function keyOf(key: unknown, node: unknown, refuse: Refuse): string {
  if (typeof key === 'object') refuse(KEY_IS_NOT_TEXT);
  if (isScalar(node) && (node.tag || node.anchor)) refuse('a key cannot have a tag or an anchor; remove it');
  const text = String(key);
  const isPlainNumber = isScalar(node) && node.source === text;
  if (typeof key === 'number' && !(isPlainNumber && /^-?(\d{1,15}|\d{1,3}\.\d{1,3})$/.test(text)))
    refuse('kubectl would rewrite this key as a number; put it in quotes');
  return text;
}

export interface ValueOptions {
  /** The last of two equal keys wins, as in kubectl. In a manifest, that would hide the first from its reviewer. */
  allowRepeatedKeys?: boolean;
}

interface Origin {
  source: string;
  fail: Fail;
  isJson: boolean;
}

interface Converted {
  value: unknown;
  size: number;
  depth: number;
}

/** Turns the trees of one file into the values that kubectl would send. Their aliases share one limit. */
export function valueReader({ allowRepeatedKeys }: ValueOptions): (tree: Document.Parsed, origin: Origin) => unknown {
  let expanded = 0;

  return (tree, { source, fail, isJson }) => {
    const anchors = new Map<string, Converted>();
    const isAllFlow = isCollection(tree.contents) && tree.contents.flow === true;
    const failAt = (node: unknown, reason: string): never => fail(startOf(node) ?? 0, reason);

    const convert = (node: unknown, inFlow: boolean): Converted => {
      if (!isNode(node)) return { value: null, size: 1, depth: 0 };
      if (isAlias(node)) {
        const target =
          anchors.get(node.source) ?? failAt(node, `the alias ${quote(node.source)} has no anchor before it`);
        expanded += target.size;
        return expanded > LIMITS.aliasExpansion
          ? failAt(node, 'the aliases expand past the limit of 1,000,000 values')
          : target;
      }
      const { anchor } = node;
      // An anchor counts from where it stands, so inside its own value the name no longer means an earlier one.
      if (anchor) anchors.delete(anchor);
      const converted = isScalar(node) ? convertScalar(node, inFlow) : convertCollection(node, inFlow);
      if (converted.depth > LIMITS.nesting) failAt(node, TOO_DEEP);
      if (anchor && !anchors.has(anchor)) anchors.set(anchor, converted);
      return converted;
    };

    const convertScalar = (node: Scalar, inFlow: boolean): Converted => {
      const value = scalarValue(node, { source, inFlow, isJson, isAllFlow, fail: (reason) => failAt(node, reason) });
      return { value, size: 1 + Math.floor((node.source?.length ?? 0) / 64), depth: 0 };
    };

    const convertCollection = (node: Node, inFlow: boolean): Converted => {
      if (node.tag && !/^tag:yaml\.org,2002:(map|seq)$/.test(node.tag))
        failAt(node, `a map or a list cannot have the tag ${quote(node.tag)}; remove it`);
      const whole: Converted = { value: undefined, size: 1, depth: 1 };
      const isFlow = inFlow || ('flow' in node && node.flow === true);
      const child = (part: unknown): unknown => {
        const { value, size, depth } = convert(part, isFlow);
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
        const refuse = (reason: string): never => failAt(keyNode ?? valueNode, reason);
        const [key, value] = [keyOf(child(keyNode), keyNode, refuse), child(valueNode)];
        if (!isJson && valueNode && !standsBeforeColon(keyNode, source))
          refuse('a key and its colon must be on one line, and within 1,024 characters');
        if (key === '<<' && isScalar(keyNode) && keyNode.type === 'PLAIN') {
          if (isAlias(valueNode) && !isObject(value)) refuse('<< can only merge maps');
          // As in go-yaml: the first map of a list wins, and a merge overrides the keys that stand before it.
          for (const merged of [value].flat().reverse()) {
            for (const entry of Object.entries(isObject(merged) ? merged : refuse('<< can only merge maps')))
              entries.set(...entry);
          }
          continue;
        }
        if (written.has(key) && !allowRepeatedKeys)
          refuse(`the key ${quote(key)} is repeated; remove one, or put --- between two objects`);
        written.add(key);
        entries.set(key, value);
      }
      return Object.fromEntries(entries);
    };

    return convert(tree.contents, false).value;
  };
}

/** Whether a key and its colon are on one line. kubectl demands that even inside brackets, except behind a "?". */
function standsBeforeColon(key: unknown, source: string): boolean {
  const [start = 0, end = 0] = (isNode(key) && key.range) || [];
  if (source.startsWith('? ', start - 2)) return true;
  return /^[ \t]*:/.test(source.slice(end, start + 1024)) && !source.slice(start, end).includes('\n');
}
