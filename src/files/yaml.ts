import { Composer, CST, type Document, isMap, isNode, isScalar, isSeq, Lexer, Parser, type YAMLError } from 'yaml';
import { InputError } from '../domain/values/fault.js';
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

export const TOO_DEEP = `the document is nested past the limit of ${LIMITS.nesting} levels`;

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

export function startOf(node: unknown): number | undefined {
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
